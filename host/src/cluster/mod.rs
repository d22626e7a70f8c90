//! Runs that other machines carry out. All that passes between machines goes through PostgreSQL.
//!
//! A submitter stores a [`Submission`] and follows the run. Each worker lays the submission out in a
//! site of its own. One of them leads the run, and any may make an attempt at one of its jobs.

mod crews;
mod follow;
mod leading;
mod site;
mod submission;
mod worker;

pub use follow::{Receiver, follow};
pub use submission::{Submission, refuse_file_argument, submit};
pub use worker::Worker;
