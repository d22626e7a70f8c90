//! Turns WebAssembly into guests that are ready to instantiate, once for each run.

use std::collections::HashMap;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::io::Read;
use std::path::Path;
use std::sync::Mutex;

use anyhow::{Context, Result, bail, ensure};
use wasmtime::component::Component;
use wasmtime::{InstancePre, Linker, Module, Precompiled};
use wasmtime_wasi::p2::bindings::CommandPre;

use super::compile::{CodeCache, Compilation};
use super::instance::{ComponentState, ModuleState};
use super::{Brake, calls, shell_host, shell_tools, sockets, wasi_overrides};
use crate::config::CompileLimits;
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

pub enum Program<'a> {
    Shell,
    Checks,
    /// A module or component that is not pinfold's own.
    Foreign {
        name: &'a str,
        bytes: &'a [u8],
        limits: CompileLimits,
    },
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
}

pub(super) fn configured() -> Result<wasmtime::Engine> {
    let mut config = wasmtime::Config::new();
    config
        .epoch_interruption(true)
        .max_wasm_stack(4 << 20)
        .async_stack_size(6 << 20);
    Ok(wasmtime::Engine::new(&config)?)
}

impl Engine {
    pub fn of(dirs: &UserDirs) -> Result<Self> {
        let inner = configured()?;
        let mut hasher = DefaultHasher::new();
        inner.precompile_compatibility_hash().hash(&mut hasher);
        let compatibility = hasher.finish().to_le_bytes();
        Ok(Self {
            inner,
            cache: CodeCache::new(dirs.cache.join("compiled")),
            compatibility,
            loaded: Mutex::default(),
        })
    }

    /// `announce` is called if the program has to be compiled and that takes a while.
    pub fn load(
        &self,
        program: &Program<'_>,
        brake: &Brake,
        announce: &dyn Fn(&str),
    ) -> Result<Guest> {
        let (name, content, limits) = match *program {
            Program::Shell => (SHELL.name, SHELL.digests.as_bytes(), None),
            Program::Checks => (CHECKS.name, CHECKS.digests.as_bytes(), None),
            Program::Foreign {
                name,
                bytes,
                limits,
            } => {
                ensure!(
                    bytes.starts_with(b"\0asm"),
                    "{name} is not a WebAssembly module or component"
                );
                (name, bytes, Some(limits))
            }
        };
        let key = Digest::of_parts([&self.compatibility[..], content]);
        if let Some(guest) = self.loaded.unpoisoned().get(&key) {
            return Ok(guest.clone());
        }
        let source = || match *program {
            Program::Shell => SHELL.unpack(),
            Program::Checks => CHECKS.unpack(),
            Program::Foreign { bytes, .. } => Ok(bytes.to_vec()),
        };
        let announce = || {
            announce(&format!(
                "compiling {name}, which only its first use has to wait for"
            ))
        };
        let compilation = Compilation {
            source: &source,
            limits,
            brake,
            announce: &announce,
        };
        let code = self
            .cache
            .get(key, &compilation, |path| self.deserialize(path));
        let code = code.with_context(|| format!("cannot compile {name}"))?;
        let guest = self
            .link(code, matches!(program, Program::Shell))
            .with_context(|| format!("cannot run {name}"))?;
        self.loaded.unpoisoned().insert(key, guest.clone());
        Ok(guest)
    }

    fn deserialize(&self, path: &Path) -> Result<Code> {
        // SAFETY: the file is native code that is trusted blindly. Only pinfold's own compiler
        // writes it, whole or not at all, in a directory that no job can be given.
        Ok(match wasmtime::Engine::detect_precompiled_file(path)? {
            Some(Precompiled::Module) => {
                Code::Module(unsafe { Module::deserialize_file(&self.inner, path) }?)
            }
            Some(Precompiled::Component) => {
                Code::Component(unsafe { Component::deserialize_file(&self.inner, path) }?)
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
