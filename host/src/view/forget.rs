//! Removes what is kept for roots that pinfold has made itself.

use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result};

use super::journal::home_of_journals;
use super::lane::cache_of;
use super::walk::remove_tree;
use crate::dirs::{self, UserDirs};
use crate::record::RunId;

/// Call while the root is still there.
pub fn forget(root: &Path, run: &RunId, dirs: &UserDirs) -> Result<()> {
    for kept in [cache_of(root, dirs)?, home_of_journals(dirs).join(&run.0)] {
        remove_tree(&kept).with_context(|| format!("cannot remove {}", kept.display()))?;
    }
    Ok(())
}

/// Those from [`dirs::claim_slot`] that nobody has claimed for so long.
pub fn remove_idle_slots(home: &Path, patience: Duration) {
    for lock in
        dirs::children(home).filter(|path| path.extension().is_some_and(|end| end == "lock"))
    {
        let idle = lock.metadata().and_then(|found| found.modified()).ok();
        if idle.and_then(|time| time.elapsed().ok()) > Some(patience)
            && let Ok(Some(_held)) = dirs::try_claim(&lock)
        {
            let _ =
                remove_tree(&lock.with_extension("")).and_then(|()| std::fs::remove_file(&lock));
        }
    }
}
