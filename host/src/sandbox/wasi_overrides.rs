//! The two WASI 0.1 calls whose stock behaviour does not serve a job runner.

use std::time::Duration;

use wasmtime::{AsContextMut, Caller, Linker, Result};
use wasmtime_wasi::I32Exit;
use wasmtime_wasi::p1::wasi_snapshot_preview1::{self as stock, WasiSnapshotPreview1};
use wiggle::GuestMemory;

use super::instance::{ModuleState, memory_of};

const MODULE: &str = "wasi_snapshot_preview1";

pub fn add_to(linker: &mut Linker<ModuleState>) -> Result<()> {
    linker.allow_shadowing(true);
    // The stock call refuses codes from 126 up, which shells use.
    linker.func_wrap(MODULE, "proc_exit", |code: i32| -> Result<()> {
        Err(I32Exit(if code & 0xff == 0 {
            i32::from(code != 0)
        } else {
            code & 0xff
        })
        .into())
    })?;
    linker.func_wrap_async(MODULE, "poll_oneoff", |caller, arguments| {
        Box::new(poll_oneoff(caller, arguments))
    })?;
    Ok(())
}

/// The stock call serves a plain sleep by blocking the thread, where no timeout can reach it.
async fn poll_oneoff(
    mut caller: Caller<'_, ModuleState>,
    (subscriptions, events, count, stored): (i32, i32, i32, i32),
) -> Result<i32> {
    let memory = memory_of(&mut caller)?;
    let address = |pointer: i32| pointer.cast_unsigned() as usize;
    if count == 1 {
        let mut subscription = [0; 48];
        memory.read(&caller, address(subscriptions), &mut subscription)?;
        let (is_clock, is_relative) = (subscription[8] == 0, subscription[40] & 1 == 0);
        if is_clock && is_relative {
            let nanoseconds = u64::from_le_bytes(subscription[24..32].try_into()?);
            tokio::time::sleep(Duration::from_nanos(nanoseconds)).await;
            // The subscription's own tag, then zeros: no error, and the type of a clock event.
            let mut event = [0; 32];
            event[..8].copy_from_slice(&subscription[..8]);
            memory.write(&mut caller, address(events), &event)?;
            memory.write(&mut caller, address(stored), &1_u32.to_le_bytes())?;
            return Ok(0);
        }
    }
    let fuel = caller.as_context_mut().hostcall_fuel();
    let (bytes, state) = memory.data_and_store_mut(&mut caller);
    state.wasi.set_hostcall_fuel(fuel);
    stock::poll_oneoff(
        &mut state.wasi,
        &mut GuestMemory::Unshared(bytes),
        subscriptions,
        events,
        count,
        stored,
    )
    .await
}
