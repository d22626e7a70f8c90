//! Room for the parsers whose trees are dropped by unbounded recursion.

use crate::checks::rule::Problem;

/// Natively, runs `work` on a stack of `size` bytes, whatever the caller's thread has. Only the
/// pages that are used take memory. In the sandbox an overflow only traps the guest.
pub fn with_room<T: Send>(
    size: usize,
    work: impl FnOnce() -> Result<T, Problem> + Send,
) -> Result<T, Problem> {
    if cfg!(target_family = "wasm") {
        return work();
    }
    let thread = std::thread::Builder::new().stack_size(size);
    std::thread::scope(|scope| match thread.spawn_scoped(scope, work) {
        Ok(running) => running
            .join()
            .unwrap_or_else(|panic| std::panic::resume_unwind(panic)),
        Err(error) => Err(Problem::in_file(format!("cannot be parsed now: {error}"))),
    })
}
