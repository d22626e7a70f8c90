//! Plugins as the host handles them. The modules here are written in WAT, so none needs a build.

mod building;
mod calls;
mod cases;
mod downloads;
mod findings;
mod manifests;
mod modules;
mod registries;
mod web;
