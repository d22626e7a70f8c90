//! The one allowance that all the untrusted jobs of a hook draw on, however many there are.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Instant;

use crate::units::{ByteSize, TimeSpan};

#[derive(Clone)]
pub struct Budget {
    pub time: TimeSpan,
    pub deadline: Instant,
    pub memory: Pool,
    pub disk: Pool,
    /// The jobs share one `HOME`, which is charged once.
    pub home: Arc<Share>,
}

impl Budget {
    pub fn starting_now(limits: BudgetLimits) -> Self {
        let pool = |size| Pool {
            size,
            used: Arc::default(),
        };
        let disk = pool(limits.disk);
        Self {
            time: limits.time,
            deadline: Instant::now() + limits.time.0,
            memory: pool(limits.memory),
            home: disk.share().into(),
            disk,
        }
    }
}

#[derive(Clone)]
pub struct Pool {
    size: ByteSize,
    used: Arc<AtomicU64>,
}

impl Pool {
    pub fn share(&self) -> Share {
        Share {
            pool: self.clone(),
            held: AtomicU64::new(0),
        }
    }
}

/// One user's part of a pool. It stays taken until it is set to zero.
pub struct Share {
    pool: Pool,
    held: AtomicU64,
}

impl Share {
    /// Fails, with the pool's size, if this share has grown and the pool is overdrawn.
    pub fn set(&self, bytes: u64) -> Result<(), ByteSize> {
        let bytes = bytes.min(u64::MAX >> 16);
        let before = self.held.swap(bytes, Ordering::Relaxed);
        let difference = bytes.wrapping_sub(before);
        let total = self
            .pool
            .used
            .fetch_add(difference, Ordering::Relaxed)
            .wrapping_add(difference);
        if bytes > before && total.cast_signed() > self.pool.size.0.cast_signed() {
            Err(self.pool.size)
        } else {
            Ok(())
        }
    }
}

/// What all the untrusted jobs of one hook may use together.
#[derive(Clone, Copy, Debug, serde::Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct BudgetLimits {
    pub time: TimeSpan,
    pub memory: ByteSize,
    pub disk: ByteSize,
}

impl Default for BudgetLimits {
    fn default() -> Self {
        Self {
            time: TimeSpan(std::time::Duration::from_mins(30)),
            memory: ByteSize(4 << 30),
            disk: ByteSize(8 << 30),
        }
    }
}
