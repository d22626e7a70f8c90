//! Runs one of pinfold's own guests with no files, no tools and no network.
//!
//! Such a run leaves no trace but what it prints, so it needs no view and can be thrown away. Any
//! call for more traps, and the caller then does the work in the usual way.

use std::hash::{BuildHasher, RandomState};
use std::sync::{Arc, LazyLock};
use std::thread::{self, Thread};
use std::time::{Duration, Instant, SystemTime};

use bytes::Bytes;
use wasmtime::{
    Caller, Engine, Error, Extern, InstancePre, Linker, Module, Result, Store, UpdateDeadline,
};
use wasmtime_wasi::I32Exit;

use super::memory::MemoryBudget;
use super::{Brake, Stream, shell_host};
use crate::policy::Budget;
use crate::units::ByteSize;

/// A guest runs on its caller's stack, which must have room for this and for the host.
pub const STACK: usize = 8 << 20;
const WASI: &str = "wasi_snapshot_preview1";
const BAD_DESCRIPTOR: i32 = 8;
const FIRST_PREOPEN: u32 = 3;
const MOST_PRINTED: usize = 64 << 10;
const TICK: Duration = Duration::from_millis(10);

pub struct Errand<'a> {
    pub arguments: Vec<String>,
    pub environment: &'a [(String, String)],
    pub input: Bytes,
    pub memory: ByteSize,
    pub time: Duration,
    pub budget: Option<&'a Budget>,
    pub brake: &'a Brake,
}

pub type Printed = Vec<(Stream, Vec<u8>)>;

struct State {
    /// The arguments, and the variables.
    words: [Vec<String>; 2],
    input: Bytes,
    printed: Printed,
    room: usize,
    budget: MemoryBudget,
}

pub struct BareGuest {
    module: InstancePre<State>,
    /// Each run holds a clone, and the ticker sleeps while there is none.
    runs: Arc<()>,
    ticker: Thread,
}

type Call<'a> = Caller<'a, State>;

impl BareGuest {
    pub(super) fn link(module: &Module) -> Result<Self> {
        let mut linker = Linker::new(module.engine());
        add_words(&mut linker)?;
        add_streams(&mut linker)?;
        add_clock_and_chance(&mut linker)?;
        linker.func_wrap(WASI, "proc_exit", |code: i32| -> Result<()> {
            Err(I32Exit(code).into())
        })?;
        // So the shell asks for a tool wherever it could use one, and does not make do without.
        linker.func_wrap(shell_host::MODULE, "has_tools", || 1)?;
        // With no directory at all, the guest's C library would answer for the files itself, and wrongly.
        linker.func_wrap(
            WASI,
            "fd_prestat_get",
            |mut caller: Call<'_>, descriptor: u32, at: u32| match descriptor {
                FIRST_PREOPEN => put(&mut caller, at, &[0, 0, 0, 0, 1, 0, 0, 0]),
                _ => Ok(BAD_DESCRIPTOR),
            },
        )?;
        linker.func_wrap(
            WASI,
            "fd_prestat_dir_name",
            |mut caller: Call<'_>, _: u32, at: u32, _: u32| put(&mut caller, at, b"/"),
        )?;
        linker.define_unknown_imports_as_traps(module)?;
        let runs = Arc::new(());
        Ok(Self {
            ticker: start_ticker(module.engine().clone(), &runs)?,
            module: linker.instantiate_pre(module)?,
            runs,
        })
    }

    /// What it printed, if it has exited with 0 and has wanted nothing more.
    pub fn run(&self, errand: Errand<'_>) -> Option<Printed> {
        let variables = errand
            .environment
            .iter()
            .map(|(name, value)| format!("{name}={value}"));
        let state = State {
            words: [errand.arguments, variables.collect()],
            input: errand.input,
            printed: Vec::new(),
            room: MOST_PRINTED,
            budget: MemoryBudget::new(Some(errand.memory), errand.budget),
        };
        let mut store = Store::new(self.module.module().engine(), state);
        let (brake, deadline) = (errand.brake.clone(), Instant::now() + errand.time);
        store.limiter(|state| &mut state.budget);
        store.set_epoch_deadline(1);
        store.epoch_deadline_callback(move |_| {
            match brake.check().is_ok() && Instant::now() < deadline {
                true => Ok(UpdateDeadline::Continue(1)),
                false => Ok(UpdateDeadline::Interrupt),
            }
        });
        let _running = Arc::clone(&self.runs);
        self.ticker.unpark();
        let instance = self.module.instantiate(&mut store).ok()?;
        let ended = instance
            .get_typed_func::<(), ()>(&mut store, "_start")
            .ok()?
            .call(&mut store, ());
        let has_succeeded = ended
            .err()
            .is_none_or(|error| matches!(error.downcast_ref(), Some(I32Exit(0))));
        has_succeeded.then(|| std::mem::take(&mut store.data_mut().printed))
    }
}

impl Drop for BareGuest {
    fn drop(&mut self) {
        self.runs = Arc::default();
        self.ticker.unpark();
    }
}

/// Running code looks at its deadline only when the epoch moves.
fn start_ticker(engine: Engine, runs: &Arc<()>) -> Result<Thread> {
    let runs = Arc::downgrade(runs);
    let tick = move || loop {
        match runs.strong_count() {
            0 => return,
            1 => thread::park(),
            _ => {}
        }
        thread::sleep(TICK);
        engine.increment_epoch();
    };
    Ok(thread::Builder::new().spawn(tick)?.thread().clone())
}

fn parts<'a>(caller: &'a mut Call<'_>) -> Result<(&'a mut [u8], &'a mut State)> {
    let memory = caller.get_export("memory").and_then(Extern::into_memory);
    Ok(memory
        .ok_or_else(|| Error::msg("no memory"))?
        .data_and_store_mut(caller))
}

fn within(memory: &mut [u8], at: u32, length: usize) -> Result<&mut [u8]> {
    let found = memory
        .get_mut(at as usize..)
        .and_then(|rest| rest.get_mut(..length));
    found.ok_or_else(|| Error::msg("out of bounds"))
}

/// Returns WASI's code for success.
fn put(caller: &mut Call<'_>, at: u32, bytes: &[u8]) -> Result<i32> {
    within(parts(caller)?.0, at, bytes.len())?.copy_from_slice(bytes);
    Ok(0)
}

fn add_words(linker: &mut Linker<State>) -> Result<()> {
    for (list, name) in ["args", "environ"].into_iter().enumerate() {
        let sizes = move |mut caller: Call<'_>, count_at: u32, size_at: u32| {
            let words = &caller.data().words[list];
            let (count, size) = (
                words.len(),
                words.iter().map(|word| word.len() + 1).sum::<usize>(),
            );
            put(&mut caller, count_at, &u32::try_from(count)?.to_le_bytes())?;
            put(&mut caller, size_at, &u32::try_from(size)?.to_le_bytes())
        };
        let get = move |mut caller: Call<'_>, pointers_at: u32, text_at: u32| {
            let (mut pointers, mut text) = (Vec::new(), Vec::new());
            for word in &caller.data().words[list] {
                pointers.extend(
                    text_at
                        .wrapping_add(u32::try_from(text.len())?)
                        .to_le_bytes(),
                );
                text.extend(word.bytes().chain([0]));
            }
            put(&mut caller, pointers_at, &pointers)?;
            put(&mut caller, text_at, &text)
        };
        linker
            .func_wrap(WASI, &format!("{name}_sizes_get"), sizes)?
            .func_wrap(WASI, &format!("{name}_get"), get)?;
    }
    Ok(())
}

/// The first of a call's buffers that has room. A short read or write is the guest's to go on with.
fn first_buffer(memory: &mut [u8], list: u32, count: u32) -> Result<&mut [u8]> {
    let (numbers, _) = within(memory, list, 8 * count as usize)?.as_chunks::<4>();
    let mut buffers = numbers
        .chunks_exact(2)
        .map(|pair| (u32::from_le_bytes(pair[0]), u32::from_le_bytes(pair[1])));
    let (at, length) = buffers.find(|(_, length)| *length > 0).unwrap_or_default();
    within(memory, at, length as usize)
}

fn add_streams(linker: &mut Linker<State>) -> Result<()> {
    let read = |mut caller: Call<'_>, descriptor: u32, list: u32, count: u32, length_at: u32| {
        wasmtime::ensure!(descriptor == 0, "not its input");
        let (memory, state) = parts(&mut caller)?;
        let buffer = first_buffer(memory, list, count)?;
        let piece = state.input.split_to(buffer.len().min(state.input.len()));
        buffer[..piece.len()].copy_from_slice(&piece);
        put(
            &mut caller,
            length_at,
            &u32::try_from(piece.len())?.to_le_bytes(),
        )
    };
    let write = |mut caller: Call<'_>, descriptor: u32, list: u32, count: u32, length_at: u32| {
        let (memory, state) = parts(&mut caller)?;
        let piece = first_buffer(memory, list, count)?;
        wasmtime::ensure!(
            matches!(descriptor, 1 | 2) && piece.len() < state.room,
            "not its output, or too much"
        );
        state.room -= piece.len() + 1;
        state.printed.push((
            if descriptor == 1 {
                Stream::Stdout
            } else {
                Stream::Stderr
            },
            piece.to_vec(),
        ));
        let length = u32::try_from(piece.len())?;
        put(&mut caller, length_at, &length.to_le_bytes())
    };
    linker
        .func_wrap(WASI, "fd_read", read)?
        .func_wrap(WASI, "fd_write", write)?;
    Ok(())
}

fn add_clock_and_chance(linker: &mut Linker<State>) -> Result<()> {
    static START: LazyLock<Instant> = LazyLock::new(Instant::now);
    let time = |mut caller: Call<'_>, clock: u32, _: u64, at: u32| {
        let time = match clock {
            0 => SystemTime::UNIX_EPOCH.elapsed()?,
            1 => START.elapsed(),
            _ => wasmtime::bail!("no such clock"),
        };
        put(
            &mut caller,
            at,
            &u64::try_from(time.as_nanos())?.to_le_bytes(),
        )
    };
    let random = |mut caller: Call<'_>, at: u32, length: u32| -> Result<i32> {
        wasmtime::ensure!(length <= 256, "too much");
        let key = RandomState::new();
        for (position, byte) in within(parts(&mut caller)?.0, at, length as usize)?
            .iter_mut()
            .enumerate()
        {
            *byte = key.hash_one(position) as u8;
        }
        Ok(0)
    };
    linker
        .func_wrap(WASI, "clock_time_get", time)?
        .func_wrap(WASI, "random_get", random)?;
    Ok(())
}
