//! Bounds what a run keeps in memory of its jobs' results, however many jobs there are.

use std::sync::atomic::{AtomicU64, Ordering};

use anyhow::{Result, ensure};

use crate::record::Outputs;
use crate::units::ByteSize;
use crate::workflow::weight_of;

/// Smaller, since each dependent gets a copy.
const MOST_OUTPUTS: ByteSize = ByteSize(16 << 20);
const MOST_TEXT: ByteSize = ByteSize(128 << 20);

#[derive(Default)]
pub struct Kept {
    outputs: AtomicU64,
    text: AtomicU64,
}

/// What does not fit is not kept, so it leaves the room to others.
fn has_room(used: &AtomicU64, bytes: u64, most: ByteSize) -> bool {
    used.fetch_update(Ordering::Relaxed, Ordering::Relaxed, |used| {
        Some(used + bytes).filter(|total| *total <= most.0)
    })
    .is_ok()
}

impl Kept {
    /// Empties `outputs` if they do not fit.
    pub fn admit_outputs(&self, outputs: &mut Outputs) -> Result<()> {
        let fits = has_room(
            &self.outputs,
            outputs
                .iter()
                .map(|(key, value)| key.len() as u64 + weight_of(value))
                .sum(),
            MOST_OUTPUTS,
        );
        outputs.retain(|_, _| fits);
        ensure!(
            fits,
            "the outputs of this run's jobs would take more than {MOST_OUTPUTS}; pass large values as artifacts"
        );
        Ok(())
    }

    pub fn admit_text(&self, bytes: usize) -> Result<()> {
        ensure!(
            has_room(&self.text, bytes as u64, MOST_TEXT),
            "the findings and generated jobs of this run would take more than {MOST_TEXT}"
        );
        Ok(())
    }
}
