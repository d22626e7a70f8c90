//! One budget for all of an instance's memories and tables. wasmtime's own limits are for each.

use wasmtime::{ResourceLimiter, Result};

use super::Halt;
use crate::policy::{Budget, Share};
use crate::units::ByteSize;

pub struct MemoryBudget {
    limit: Option<ByteSize>,
    used: u64,
    /// Its part of what a hook's jobs have together.
    share: Option<Share>,
}

impl Drop for MemoryBudget {
    fn drop(&mut self) {
        let _ = self.share.as_ref().map(|share| share.set(0));
    }
}

impl MemoryBudget {
    pub fn new(limit: Option<ByteSize>, budget: Option<&Budget>) -> Self {
        Self {
            limit,
            used: 0,
            share: budget.map(|budget| budget.memory.share()),
        }
    }

    /// Going over stops the job with the reason. A refused `grow` would end as a bare abort.
    fn grow(
        &mut self,
        current: usize,
        desired: usize,
        maximum: Option<usize>,
        unit: u64,
    ) -> Result<bool> {
        let total = ((desired - current) as u64)
            .saturating_mul(unit)
            .saturating_add(self.used);
        if let Some(limit) = self.limit.filter(|limit| total > limit.0) {
            return Err(Halt::Memory(limit).into());
        }
        let is_possible = maximum.is_none_or(|maximum| desired <= maximum);
        if is_possible {
            self.used = total;
            let charged = self.share.as_ref().map_or(Ok(()), |share| share.set(total));
            charged.map_err(|size| Halt::Budget("memory", size.to_string()))?;
        }
        Ok(is_possible)
    }
}

impl ResourceLimiter for MemoryBudget {
    fn memory_growing(
        &mut self,
        current: usize,
        desired: usize,
        maximum: Option<usize>,
    ) -> Result<bool> {
        self.grow(current, desired, maximum, 1)
    }

    fn table_growing(
        &mut self,
        current: usize,
        desired: usize,
        maximum: Option<usize>,
    ) -> Result<bool> {
        self.grow(current, desired, maximum, size_of::<usize>() as u64)
    }

    /// Each memory reserves gigabytes of address space, however small it is.
    fn memories(&self) -> usize {
        100
    }

    fn instances(&self) -> usize {
        1000
    }
}
