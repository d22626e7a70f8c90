//! The built-in checks against the programs that they replace: same verdict, same bytes.

mod compare;
mod differences;
mod fixers;
mod formats;
mod git;
mod hostile;
mod library;
mod ours;
mod python;
mod reference;
mod repository;
mod search;
mod tags;
