//! Turns WebAssembly into guests that are ready to instantiate, once for each run.

use std::collections::HashMap;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::io::Read;
use std::path::Path;
use std::sync::{Mutex, OnceLock};

use anyhow::{Context, Result, bail, ensure};
use wasmtime::component::Component;
use wasmtime::{
    Config, Enabled, InstancePre, Linker, Module, PoolingAllocationConfig, Precompiled,
};
use wasmtime_wasi::p2::bindings::CommandPre;

use super::CompileLimits;
use super::compile::{CodeCache, Compilation, Tier};
use super::instance::{ComponentState, ModuleState};
use super::{BareGuest, Brake, calls, shell_host, shell_tools, sockets, wasi_overrides};
use crate::digest::Digest;
use crate::dirs::UserDirs;
use crate::sync::Unpoisoned;

const SHELL: Embedded = Embedded {
    name: "the shell",
    compressed: include_bytes!("../../guests/shell.wasm.zst"),
    digests: include_str!("../../guests/shell.digests"),
};

const CHECKS: Embedded = Embedded {
    name: "the built-in checks",
    compressed: include_bytes!("../../guests/checks.wasm.zst"),
    digests: include_str!("../../guests/checks.digests"),
};

struct Embedded {
    name: &'static str,
    compressed: &'static [u8],
    /// Stands in for the module, which would take longer to digest than to run.
    digests: &'static str,
}

/// pinfold's own guests.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Own {
    Shell,
    Checks,
}

impl Own {
    fn embedded(self) -> Embedded {
        match self {
            Self::Shell => SHELL,
            Self::Checks => CHECKS,
        }
    }

    pub fn digests(self) -> &'static str {
        self.embedded().digests
    }
}

pub enum Program<'a> {
    Own(Own),
    /// A module or component that is not pinfold's own.
    Foreign {
        name: &'a str,
        bytes: &'a [u8],
        limits: CompileLimits,
    },
}

impl Program<'_> {
    fn name(&self) -> &str {
        match *self {
            Self::Own(own) => own.embedded().name,
            Self::Foreign { name, .. } => name,
        }
    }
}

#[derive(Clone)]
pub enum Guest {
    Module(InstancePre<ModuleState>),
    Component(std::sync::Arc<CommandPre<ComponentState>>),
}

impl Guest {
    pub(super) fn engine(&self) -> &wasmtime::Engine {
        match self {
            Self::Module(module) => module.module().engine(),
            Self::Component(component) => component.engine(),
        }
    }
}

pub struct Engine {
    inner: wasmtime::Engine,
    cache: CodeCache,
    /// Differs between settings, processors and versions of wasmtime that cannot share code.
    compatibility: [u8; 8],
    loaded: Mutex<HashMap<Digest, Guest>>,
    bare: [OnceLock<BareGuest>; 2],
    /// Held while a bare guest is loaded, so that jobs that start together load it once.
    loading: [Mutex<()>; 2],
    pooled: OnceLock<wasmtime::Engine>,
    /// Nobody waits for a job, so the best code is worth its time.
    is_ahead: bool,
}

/// How many bare instances may live at once. A further one fails, and its job takes the usual way.
const POOL_SIZE: u32 = 32;

/// Code of either tier runs in any engine that starts from these settings.
pub(super) fn settings() -> Config {
    let mut config = Config::new();
    config
        .epoch_interruption(true)
        // Only debuggers and profilers read it.
        .native_unwind_info(false)
        .max_wasm_stack(4 << 20)
        .async_stack_size(6 << 20);
    config
}

/// A fresh instance then costs no mapping, and few page faults: its slot is wiped where it was written.
fn pooled() -> wasmtime::Result<wasmtime::Engine> {
    let mut pool = PoolingAllocationConfig::new();
    pool.total_core_instances(POOL_SIZE)
        .total_memories(POOL_SIZE)
        .total_tables(POOL_SIZE)
        .total_stacks(0)
        .table_elements(1 << 15)
        .table_keep_resident(256 << 10)
        .linear_memory_keep_resident(2 << 20)
        .pagemap_scan(Enabled::Auto);
    // Every exit is a trap, and nobody reads a bare guest's.
    wasmtime::Engine::new(
        settings()
            .allocation_strategy(pool)
            .wasm_backtrace_max_frames(None),
    )
}

impl Engine {
    pub fn of(dirs: &UserDirs) -> Result<Self> {
        let inner = wasmtime::Engine::new(&settings())?;
        let mut hasher = DefaultHasher::new();
        inner.precompile_compatibility_hash().hash(&mut hasher);
        let compatibility = hasher.finish().to_le_bytes();
        Ok(Self {
            inner,
            cache: CodeCache::new(dirs.cache.join("compiled")),
            compatibility,
            loaded: Mutex::default(),
            bare: Default::default(),
            loading: Default::default(),
            pooled: OnceLock::new(),
            is_ahead: false,
        })
    }

    /// For compiling ahead of any run.
    pub fn ahead(dirs: &UserDirs) -> Result<Self> {
        Ok(Self {
            is_ahead: true,
            ..Self::of(dirs)?
        })
    }

    pub fn load_bare(
        &self,
        own: Own,
        brake: &Brake,
        announce: &dyn Fn(&str),
    ) -> Result<&BareGuest> {
        let (slot, _turn) = (
            &self.bare[own as usize],
            self.loading[own as usize].unpoisoned(),
        );
        if let Some(guest) = slot.get() {
            return Ok(guest);
        }
        // The pool takes much address space, which a limit may deny.
        let engine = self
            .pooled
            .get_or_init(|| pooled().unwrap_or_else(|_| self.inner.clone()));
        let Code::Module(module) = self.code_of(&Program::Own(own), engine, brake, announce)?
        else {
            bail!("{} is no module", own.embedded().name);
        };
        let guest = BareGuest::link(&module)?;
        Ok(slot.get_or_init(|| guest))
    }

    /// `announce` is called if the program has to be compiled and that takes a while.
    pub fn load(
        &self,
        program: &Program<'_>,
        brake: &Brake,
        announce: &dyn Fn(&str),
    ) -> Result<Guest> {
        let key = self.key_of(program);
        if let Some(guest) = self.loaded.unpoisoned().get(&key) {
            return Ok(guest.clone());
        }
        let code = self.code_of(program, &self.inner, brake, announce)?;
        let guest = self
            .link(code, matches!(program, Program::Own(Own::Shell)))
            .with_context(|| format!("cannot run {}", program.name()))?;
        self.loaded.unpoisoned().insert(key, guest.clone());
        Ok(guest)
    }

    fn key_of(&self, program: &Program<'_>) -> Digest {
        let content = match *program {
            Program::Own(own) => own.digests().as_bytes(),
            Program::Foreign { bytes, .. } => bytes,
        };
        Digest::of_parts([&self.compatibility[..], content])
    }

    fn code_of(
        &self,
        program: &Program<'_>,
        engine: &wasmtime::Engine,
        brake: &Brake,
        announce: &dyn Fn(&str),
    ) -> Result<Code> {
        let name = program.name();
        let limits = match *program {
            Program::Own(_) => None,
            Program::Foreign { bytes, limits, .. } => {
                ensure!(
                    bytes.starts_with(b"\0asm"),
                    "{name} is not a WebAssembly module or component"
                );
                Some(limits)
            }
        };
        let source = || match *program {
            Program::Own(own) => own.embedded().unpack(),
            Program::Foreign { bytes, .. } => Ok(bytes.to_vec()),
        };
        let announce = || {
            announce(&format!(
                "compiling {name}, which only its first use has to wait for"
            ))
        };
        let tier = if matches!(program, Program::Own(Own::Shell)) && !self.is_ahead {
            Tier::Quick
        } else {
            Tier::Best
        };
        let compilation = Compilation {
            source: &source,
            announce: &announce,
            limits,
            brake,
            tier,
        };
        let code = self.cache.get(self.key_of(program), &compilation, |path| {
            Self::deserialize(engine, path)
        });
        code.with_context(|| format!("cannot compile {name}"))
    }

    fn deserialize(engine: &wasmtime::Engine, path: &Path) -> Result<Code> {
        // SAFETY: the file is native code that is trusted blindly. Only pinfold's own compiler
        // writes it, whole or not at all, in a directory that no job can be given.
        Ok(match wasmtime::Engine::detect_precompiled_file(path)? {
            Some(Precompiled::Module) => {
                Code::Module(unsafe { Module::deserialize_file(engine, path) }?)
            }
            Some(Precompiled::Component) => {
                Code::Component(unsafe { Component::deserialize_file(engine, path) }?)
            }
            None => bail!("{} is not compiled code", path.display()),
        })
    }

    fn link(&self, code: Code, is_shell: bool) -> Result<Guest> {
        const NEEDS_MORE: &str =
            "it needs more than WASI and pinfold's own calls, which is all that a job is offered";
        match code {
            Code::Module(module) => {
                ensure!(
                    module.get_export("_start").is_some(),
                    "it has no `_start`; build it as a WASI command, not a library"
                );
                let mut linker = Linker::new(&self.inner);
                wasmtime_wasi::p1::add_to_linker_async(&mut linker, |state: &mut ModuleState| {
                    &mut state.wasi
                })?;
                wasi_overrides::add_to(&mut linker)?;
                if is_shell {
                    shell_host::add_to(&mut linker)?;
                    shell_tools::add_to(&mut linker)?;
                } else {
                    calls::add_to_modules(&mut linker)?;
                }
                Ok(Guest::Module(
                    linker
                        .instantiate_pre(&module)
                        .map_err(|error| error.context(NEEDS_MORE))?,
                ))
            }
            Code::Component(component) => {
                let mut linker = wasmtime::component::Linker::new(&self.inner);
                wasmtime_wasi::p2::add_to_linker_async(&mut linker)?;
                wasmtime_wasi_http::p2::add_only_http_to_linker_async(&mut linker)?;
                sockets::add_to(&mut linker)?;
                calls::add_to_components(&mut linker)?;
                let linked = linker
                    .instantiate_pre(&component)
                    .map_err(|error| error.context(NEEDS_MORE))?;
                let command = CommandPre::new(linked)
                    .map_err(|error| error.context("it is not a `wasi:cli` command"))?;
                Ok(Guest::Component(command.into()))
            }
        }
    }
}

enum Code {
    Module(Module),
    Component(Component),
}

impl Embedded {
    fn unpack(&self) -> Result<Vec<u8>> {
        let mut module = Vec::new();
        ruzstd::decoding::StreamingDecoder::new(self.compressed)?.read_to_end(&mut module)?;
        Ok(module)
    }
}
