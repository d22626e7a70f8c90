//! Runs one guest in a fresh instance, which has only what its [`Launch`] gives it.

use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use tokio_util::task::AbortOnDropHandle;
use wasmtime::component::{ResourceTable, ResourceTableError};
use wasmtime::{Caller, Extern, InstancePre, Memory, Store, Trap, UpdateDeadline};
use wasmtime_wasi::p1::WasiP1Ctx;
use wasmtime_wasi::p2::bindings::CommandPre;
use wasmtime_wasi::{FsPerms, I32Exit, WasiCtx, WasiCtxBuilder, WasiCtxView, WasiView};

use super::calls::Reply;
use super::http::Sender;
use super::memory::MemoryBudget;
use super::process::Nudge;
use super::shell_tools::ShellTools;
use super::sockets::Gate;
use super::streams::GuestStream;
use super::{Access, Brake, Denials, Guest, Halt, Input, Mount, Output, Stream, Workbench};
use crate::network::Network;
use crate::policy::{Budget, Limits};
use wasmtime_wasi::cli::InputFile;
use wasmtime_wasi_http::{WasiHttpCtx, WasiHttpCtxView, WasiHttpView};

/// The most that one host call may copy out of a guest.
const LARGEST_TRANSFER: u64 = 1 << 30;

pub struct Launch<'a> {
    pub arguments: Vec<String>,
    pub environment: &'a [(String, String)],
    /// The working directory comes first: some guests take the first preopen for it.
    pub mounts: &'a [Mount],
    /// A built-in check has none.
    pub workbench: Option<Arc<Workbench>>,
    pub network: &'a Network,
    pub limits: Limits,
    pub budget: Option<&'a Budget>,
    pub input: Input,
    pub output: Arc<dyn Output>,
    pub denials: Arc<Denials>,
    pub brake: &'a Brake,
}

impl Launch<'_> {
    fn sender(&self) -> Sender {
        Sender {
            network: self.network.clone(),
            denials: Arc::clone(&self.denials),
        }
    }
}

pub struct ModuleState {
    pub(super) wasi: WasiP1Ctx,
    pub(super) mounts: Vec<Mount>,
    pub(super) denials: Arc<Denials>,
    pub(super) tools: Option<ShellTools>,
    pub(super) workbench: Option<Arc<Workbench>>,
    pub(super) sender: Sender,
    pub(super) reply: Reply,
    budget: MemoryBudget,
}

pub struct ComponentState {
    pub(super) wasi: WasiCtx,
    pub(super) table: ResourceTable,
    pub(super) gate: Arc<Gate>,
    pub(super) workbench: Option<Arc<Workbench>>,
    http: WasiHttpCtx,
    sender: Sender,
    budget: MemoryBudget,
}

impl WasiView for ComponentState {
    fn ctx(&mut self) -> WasiCtxView<'_> {
        WasiCtxView {
            ctx: &mut self.wasi,
            table: &mut self.table,
        }
    }
}

impl WasiHttpView for ComponentState {
    fn http(&mut self) -> WasiHttpCtxView<'_> {
        WasiHttpCtxView {
            hooks: &mut self.sender,
            table: &mut self.table,
            ctx: &mut self.http,
        }
    }
}

/// Returns the guest's exit code. The guest computes on the calling thread.
pub async fn run(guest: &Guest, launch: Launch<'_>) -> Result<i32, Halt> {
    let wasi = wasi_for(&launch)?;
    let _interrupter = interrupt_when_pulled(guest.engine(), launch.brake);
    let instance = async {
        match guest {
            Guest::Module(module) => run_module(module, wasi, &launch).await,
            Guest::Component(component) => run_component(component, wasi, &launch).await,
        }
    };
    // Dropping the instance's future is what ends a host call that it is blocked in.
    let ended = tokio::select! {
        biased;
        halt = launch.brake.pulled() => return Err(halt),
        ended = instance => ended,
    };
    launch.brake.check()?;
    ended.or_else(|error| interpret(&error, launch.limits))
}

fn wasi_for(launch: &Launch<'_>) -> anyhow::Result<WasiCtxBuilder> {
    let mut wasi = WasiCtxBuilder::new();
    // This comes first, since each preopen takes the setting that is current. It spares every file
    // call a trip to another thread; see `interrupt_when_pulled` for the one that can block.
    wasi.allow_blocking_current_thread(true)
        .args(&launch.arguments)
        .envs(launch.environment)
        .initial_cwd(&launch.mounts[0].guest)
        .max_random_size(16 << 20)
        .stdout(GuestStream(Arc::clone(&launch.output), Stream::Stdout))
        .stderr(GuestStream(Arc::clone(&launch.output), Stream::Stderr));
    match &launch.input {
        Input::Nothing => {}
        Input::File(file) => drop(wasi.stdin(InputFile::new(file.try_clone()?))),
        Input::Inherited => drop(wasi.inherit_stdin()),
    }
    for mount in launch.mounts {
        let permissions = match mount.access {
            Access::Read => FsPerms::ReadOnly,
            Access::Write => FsPerms::ReadWrite,
        };
        let opened = wasi
            .preopened_dir(&mount.host, &mount.guest, permissions)
            .map_err(anyhow::Error::from);
        opened.with_context(|| format!("cannot open {}", mount.host.display()))?;
    }
    Ok(wasi)
}

/// Running code looks at its brake only when the epoch moves, so the epoch moves only then. The
/// thread is nudged too, in case the guest is opening a FIFO that nobody will write to.
fn interrupt_when_pulled(engine: &wasmtime::Engine, brake: &Brake) -> impl Sized + use<> {
    let (engine, brake, (presence, nudge)) =
        (engine.clone(), brake.clone(), Nudge::for_this_thread());
    let task = AbortOnDropHandle::new(tokio::spawn(async move {
        brake.pulled().await;
        loop {
            engine.increment_epoch();
            nudge.send();
            tokio::time::sleep(Duration::from_millis(5)).await;
        }
    }));
    (presence, task)
}

fn limited_store<T>(engine: &wasmtime::Engine, state: T, launch: &Launch<'_>) -> Store<T> {
    let mut store = Store::new(engine, state);
    let brake = launch.brake.clone();
    store.set_epoch_deadline(1);
    store.epoch_deadline_callback(move |_| {
        brake.check()?;
        Ok(UpdateDeadline::Continue(1))
    });
    let transfer = launch
        .limits
        .memory
        .map_or(LARGEST_TRANSFER, |memory| memory.0.min(LARGEST_TRANSFER));
    store.set_hostcall_fuel(transfer as usize);
    store
}

async fn run_module(
    module: &InstancePre<ModuleState>,
    mut wasi: WasiCtxBuilder,
    launch: &Launch<'_>,
) -> wasmtime::Result<i32> {
    let mut state = ModuleState {
        wasi: wasi.build_p1(),
        mounts: launch.mounts.to_vec(),
        tools: (launch.workbench.as_ref())
            .map(|workbench| ShellTools::new(Arc::clone(&workbench.toolbox), launch.input.clone())),
        workbench: launch.workbench.clone(),
        sender: launch.sender(),
        reply: Reply::default(),
        denials: Arc::clone(&launch.denials),
        budget: MemoryBudget::new(launch.limits.memory, launch.budget),
    };
    state
        .wasi
        .ctx()
        .table
        .set_max_capacity(launch.limits.handles.unwrap_or(usize::MAX));
    let mut store = limited_store(module.module().engine(), state, launch);
    store.limiter(|state| &mut state.budget);
    let instance = module.instantiate_async(&mut store).await?;
    instance
        .get_typed_func::<(), ()>(&mut store, "_start")?
        .call_async(&mut store, ())
        .await?;
    Ok(0)
}

async fn run_component(
    component: &CommandPre<ComponentState>,
    mut wasi: WasiCtxBuilder,
    launch: &Launch<'_>,
) -> wasmtime::Result<i32> {
    let mut state = ComponentState {
        gate: Gate::install(launch.network, &launch.denials, &mut wasi),
        wasi: wasi.build(),
        table: ResourceTable::new(),
        http: WasiHttpCtx::new(),
        workbench: launch.workbench.clone(),
        sender: launch.sender(),
        budget: MemoryBudget::new(launch.limits.memory, launch.budget),
    };
    state
        .table
        .set_max_capacity(launch.limits.handles.unwrap_or(usize::MAX));
    let mut store = limited_store(component.engine(), state, launch);
    store.limiter(|state| &mut state.budget);
    let command = component.instantiate_async(&mut store).await?;
    Ok(command
        .wasi_cli_run()
        .call_run(&mut store)
        .await?
        .map_or(1, |()| 0))
}

fn interpret(error: &wasmtime::Error, limits: Limits) -> Result<i32, Halt> {
    if let Some(I32Exit(code)) = error.downcast_ref() {
        Ok(*code)
    } else if let Some(halt) = error.downcast_ref::<Halt>() {
        Err(halt.clone())
    } else if let Some(ResourceTableError::Full) = error.downcast_ref() {
        Err(Halt::Handles(limits.handles.unwrap_or(usize::MAX)))
    } else if let Some(trap) = error.downcast_ref::<Trap>() {
        Err(Halt::Trap(
            trap.to_string()
                .trim_start_matches("wasm trap: ")
                .to_owned(),
        ))
    } else {
        Err(Halt::Trap(error.root_cause().to_string()))
    }
}

pub(super) fn memory_of(caller: &mut Caller<'_, ModuleState>) -> wasmtime::Result<Memory> {
    let memory = caller.get_export("memory").and_then(Extern::into_memory);
    memory.ok_or_else(|| wasmtime::Error::msg("the module exports no memory"))
}
