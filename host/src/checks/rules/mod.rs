//! The logic of the checks, by subject. Each public function builds one check's rule.

pub mod commit_message;
pub mod json;
pub mod names;
pub mod python;
pub mod repository;
pub mod requirements;
pub mod search;
pub mod secrets;
pub mod sorting;
pub mod toml;
pub mod whitespace;
pub mod xml;
pub mod yaml;
