//! What jobs may do. A repository asks, the user grants, and enforcers read only [`Capabilities`].

mod asks;
mod budget;
mod capabilities;
mod ceiling;
mod dependencies;
mod profile;
mod protected;

pub use asks::{Ask, Key, asks_of, excess, why_not_enforced};
pub use budget::{Budget, BudgetLimits, Share};
pub use capabilities::{
    Capabilities, Limits, names_variable, variables_of_the_user, variables_passed_to,
};
pub use ceiling::{Ceiling, has_outside_effects};
pub use dependencies::{DependencyKind, dependency_kinds, is_surely_installed, may_be_installed};
pub use profile::Files;
pub use protected::{Protection, fold, is_named_like_a_secret, protection_of};

/// Whether the user has vouched for a job.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub enum Standing {
    Unknown,
    Trusted,
}
