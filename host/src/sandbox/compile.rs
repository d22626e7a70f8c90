//! Compiles WebAssembly in a child process, and keeps the code by digest.
//!
//! A crafted module can make a compiler take any amount of time and memory, and only a process can
//! be capped and killed.

use std::fs::{self, File, TryLockError};
use std::io::{self, Read, Seek, Write};
use std::os::unix::process::ExitStatusExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command};
use std::sync::Mutex;
use std::time::{Duration, Instant, SystemTime};

use anyhow::{Context, Result, bail};

use wasmtime::{OptLevel, RegallocAlgorithm};

use super::CompileLimits;
use super::{Brake, engine, process};
use crate::digest::Digest;
use crate::dirs;

/// The hidden command that makes pinfold the child.
pub const COMPILE_COMMAND: &str = "__compile";
const WORTH_ANNOUNCING: Duration = Duration::from_millis(300);
const DAY: Duration = Duration::from_hours(24);

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Tier {
    /// Slower code, in a fraction of the time. It serves until there is better.
    Quick,
    Best,
}

/// The child's side: WebAssembly on standard input, code on standard output.
pub fn compile_standard_input(is_quick: bool) -> Result<()> {
    let mut bytes = Vec::new();
    io::stdin().read_to_end(&mut bytes)?;
    let mut settings = engine::settings();
    if is_quick {
        settings
            .cranelift_opt_level(OptLevel::None)
            .cranelift_regalloc_algorithm(RegallocAlgorithm::SinglePass);
    }
    let engine = wasmtime::Engine::new(&settings)?;
    let is_component = bytes.get(6) == Some(&1);
    let code = if is_component {
        engine.precompile_component(&bytes)
    } else {
        engine.precompile_module(&bytes)
    }?;
    let mut output = io::stdout().lock();
    output.write_all(&code)?;
    Ok(output.flush()?)
}

pub struct Compilation<'a> {
    pub source: &'a dyn Fn() -> Result<Vec<u8>>,
    pub limits: Option<CompileLimits>,
    pub brake: &'a Brake,
    /// The least that will do.
    pub tier: Tier,
    pub announce: &'a dyn Fn(),
}

pub struct CodeCache {
    directory: PathBuf,
    /// One child at a time, so that the cap on memory holds for the run as a whole.
    turn: Mutex<()>,
}

impl CodeCache {
    pub fn new(directory: PathBuf) -> Self {
        Self {
            directory,
            turn: Mutex::new(()),
        }
    }

    /// Code that `load` rejects is compiled anew.
    pub fn get<T>(
        &self,
        key: Digest,
        compilation: &Compilation<'_>,
        load: impl Fn(&Path) -> Result<T>,
    ) -> Result<T> {
        let [best, quick] =
            ["cwasm", "quick.cwasm"].map(|ending| self.directory.join(format!("{key}.{ending}")));
        let path = if compilation.tier == Tier::Quick {
            quick
        } else {
            best.clone()
        };
        for path in [&best, &path] {
            if let Ok(code) = load(path) {
                if age(path) > Some(DAY) {
                    let _ = File::open(path).and_then(|file| file.set_modified(SystemTime::now()));
                }
                return Ok(code);
            }
        }
        dirs::create_private(&self.directory)?;
        let mut waiting = Waiting {
            compilation,
            since: Some(Instant::now()),
        };
        let lock = dirs::lock_file(&path.with_extension("lock"))?;
        while let Err(TryLockError::WouldBlock) = lock.try_lock() {
            waiting.pause()?;
        }
        load(&path).or_else(|_| {
            let _turn = loop {
                match self.turn.try_lock() {
                    Err(std::sync::TryLockError::WouldBlock) => waiting.pause()?,
                    turn => break turn,
                }
            };
            self.remove_unused();
            self.compile(&path, &mut waiting)?;
            load(&path)
        })
    }

    fn compile(&self, destination: &Path, waiting: &mut Waiting<'_>) -> Result<()> {
        let limits = waiting.compilation.limits;
        let mut source = tempfile::tempfile_in(&self.directory)?;
        source.write_all(&(waiting.compilation.source)()?)?;
        source.rewind()?;
        let code = tempfile::NamedTempFile::new_in(&self.directory)?;
        let mut complaints = tempfile::tempfile_in(&self.directory)?;
        let mut command = Command::new(std::env::current_exe()?);
        command
            .arg(COMPILE_COMMAND)
            .args((waiting.compilation.tier == Tier::Quick).then_some("--quick"))
            .env_clear()
            .stdin(source)
            .stdout(code.reopen()?)
            .stderr(complaints.try_clone()?);
        process::detach_from_terminal(&mut command);
        if let Some(limits) = limits {
            process::cap_memory(&mut command, limits.memory);
        }
        let mut child = KilledOnDrop(command.spawn().context("cannot start the compiler")?);
        let started = Instant::now();
        let status = loop {
            if let Some(status) = child.0.try_wait()? {
                break status;
            }
            if let Some(limits) = limits.filter(|limits| started.elapsed() > limits.timeout.0) {
                bail!(
                    "compiling reached its time limit of {}; the job's `timeout` and compile.timeout in config.toml set it",
                    limits.timeout
                );
            }
            waiting.pause()?;
        };
        if !status.success() {
            let mut complaint = Vec::new();
            complaints.rewind()?;
            complaints.take(2000).read_to_end(&mut complaint)?;
            let complaint = String::from_utf8_lossy(&complaint);
            // Allocation failures abort, and a failure to map a thread's stack panics.
            match limits.filter(|_| {
                status.signal().is_some()
                    || complaint.contains("os error 1")
                    || complaint.contains("code: 11")
            }) {
                Some(limits) => bail!(
                    "compiling reached its memory limit of {}; compile.memory in config.toml sets it",
                    limits.memory
                ),
                None => bail!("{}", complaint.trim().trim_start_matches("error: ")),
            }
        }
        code.as_file().sync_data()?;
        code.persist(destination)?;
        Ok(())
    }

    fn remove_unused(&self) {
        for path in dirs::children(&self.directory).filter(|path| age(path) > Some(30 * DAY)) {
            let _ = fs::remove_file(path);
        }
    }
}

fn age(path: &Path) -> Option<Duration> {
    fs::metadata(path).ok()?.modified().ok()?.elapsed().ok()
}

struct Waiting<'a> {
    compilation: &'a Compilation<'a>,
    /// Absent once the wait has been announced.
    since: Option<Instant>,
}

impl Waiting<'_> {
    fn pause(&mut self) -> Result<()> {
        self.compilation.brake.check()?;
        if self
            .since
            .take_if(|since| since.elapsed() > WORTH_ANNOUNCING)
            .is_some()
        {
            (self.compilation.announce)();
        }
        std::thread::sleep(Duration::from_millis(5));
        Ok(())
    }
}

struct KilledOnDrop(Child);

impl Drop for KilledOnDrop {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}
