//! End-to-end tests of the real binary, in one program so that it is linked once.

mod change_set;
mod dialects;
mod display;
mod example;
mod exec;
mod guests;
mod history;
mod hooks;
mod http;
mod jobs;
mod lasting;
mod limits;
mod local;
mod native;
mod parity;
mod pictures;
mod plugins;
mod profiles;
mod protected;
mod scheduling;
mod sdk;
mod shell;
mod support;
mod undo;
mod validation;
mod views;
