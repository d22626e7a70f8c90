//! Removes what is kept for a root that was made for one run.

use std::path::Path;

use anyhow::{Context, Result};

use super::journal::home_of_journals;
use super::lane::cache_of;
use super::walk::remove_tree;
use crate::dirs::UserDirs;
use crate::record::RunId;

/// Call while the root is still there.
pub fn forget(root: &Path, run: &RunId, dirs: &UserDirs) -> Result<()> {
    for kept in [cache_of(root, dirs)?, home_of_journals(dirs).join(&run.0)] {
        remove_tree(&kept).with_context(|| format!("cannot remove {}", kept.display()))?;
    }
    Ok(())
}
