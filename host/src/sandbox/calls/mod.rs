//! What pinfold offers a job's own module or component beside WASI: native tools, and HTTP.
//!
//! Every guest can link these. Whether a call is allowed is up to the enforcers that the shell uses too.

mod request;
mod tool;

use std::sync::Arc;

use serde::de::DeserializeOwned;
use serde_json::json;
use wasmtime::component::{ComponentType, Lower};
use wasmtime::{Caller, Linker, Result, StoreContextMut, component, format_err};

pub use tool::Workbench;

use super::instance::{ComponentState, ModuleState, memory_of};
use crate::text::inert;
use crate::units::ByteSize;

const MODULE: &str = "pinfold_v1";
const TOOLS: &str = "pinfold:job/tools@1.0.0";
/// The host holds each, outside the guest's own memory.
const LARGEST_PART: ByteSize = ByteSize(64 << 20);
const LARGEST_REQUEST: ByteSize = ByteSize(4 << 20);

/// Each holds one line for the user.
#[derive(ComponentType, Lower)]
#[component(variant)]
enum Refusal {
    #[component(name = "denied")]
    Denied(String),
    #[component(name = "failed")]
    Failed(String),
}

fn line(attempt: &str, reason: impl std::fmt::Display) -> String {
    inert(&format!("cannot {attempt:.300}: {reason}")).into_owned()
}

impl Refusal {
    fn failed(attempt: &str, reason: impl std::fmt::Display) -> Self {
        Self::Failed(line(attempt, reason))
    }

    fn too_large(attempt: &str, part: &str, most: ByteSize) -> Self {
        Self::failed(
            attempt,
            format!("{part} is larger than the limit of {most}"),
        )
    }
}

/// What a module's last call gave.
pub(super) type Reply = [Vec<u8>; 3];

type Call<'a> = Caller<'a, ModuleState>;
/// The address and the length of a request, and of its payload.
type Addresses = (u32, u32, u32, u32);

pub(super) fn add_to_modules(linker: &mut Linker<ModuleState>) -> Result<()> {
    linker.func_wrap_async(MODULE, "tool_run", |mut caller: Call<'_>, addresses| {
        Box::new(async move {
            let (taken, workbench) = (
                take(&mut caller, addresses, "run a tool")?,
                caller.data().workbench.clone(),
            );
            let run = async {
                let (command, stdin) = taken?;
                let output = tool::run(workbench, tool::Command { stdin, ..command }).await?;
                Ok([
                    json!({ "code": output.code }).to_string().into(),
                    output.stdout,
                    output.stderr,
                ])
            };
            let reply = run.await;
            Ok(give(&mut caller, reply))
        })
    })?;
    linker.func_wrap_async(MODULE, "http_send", |mut caller: Call<'_>, addresses| {
        Box::new(async move {
            let (taken, sender) = (
                take(&mut caller, addresses, "send a request")?,
                caller.data().sender.clone(),
            );
            let reply = match taken {
                Ok((request, body)) => request::send(sender, request, body).await,
                Err(refusal) => Err(refusal),
            };
            Ok(give(&mut caller, reply))
        })
    })?;
    linker.func_wrap(MODULE, "reply_len", |caller: Call<'_>, part: u32| {
        caller.data().reply.get(part as usize).map_or(0, Vec::len) as u32
    })?;
    linker.func_wrap(
        MODULE,
        "reply_read",
        |mut caller: Call<'_>, part: u32, into: u32, room: u32| {
            let (memory, state) = memory_of(&mut caller)?.data_and_store_mut(&mut caller);
            let part = state
                .reply
                .get(part as usize)
                .map_or(&[][..], Vec::as_slice);
            let length = part.len().min(room as usize);
            region(memory, into, room)?[..length].copy_from_slice(&part[..length]);
            Ok(length as u32)
        },
    )?;
    Ok(())
}

fn region(memory: &mut [u8], at: u32, length: u32) -> Result<&mut [u8]> {
    let bytes = memory
        .get_mut(at as usize..)
        .and_then(|rest| rest.get_mut(..length as usize));
    bytes.ok_or_else(|| format_err!("it gave pinfold an address outside its memory"))
}

/// The outer error traps, and the inner one is the guest's to handle.
fn take<T: DeserializeOwned>(
    caller: &mut Call<'_>,
    (at, length, payload_at, payload_length): Addresses,
    attempt: &str,
) -> Result<Result<(T, Vec<u8>), Refusal>> {
    let (memory, state) = memory_of(caller)?.data_and_store_mut(caller);
    state.reply = Reply::default();
    let request = match region(memory, at, length)? {
        bytes if bytes.len() as u64 > LARGEST_REQUEST.0 => {
            Err(Refusal::too_large(attempt, "the request", LARGEST_REQUEST))
        }
        bytes => serde_json::from_slice(bytes).map_err(|error| {
            Refusal::failed(attempt, format!("the request is malformed: {error}"))
        }),
    };
    let payload = region(memory, payload_at, payload_length)?;
    Ok(
        request.and_then(|request| match payload.len() as u64 > LARGEST_PART.0 {
            true => Err(Refusal::too_large(
                attempt,
                "what is to be sent",
                LARGEST_PART,
            )),
            false => Ok((request, payload.to_vec())),
        }),
    )
}

fn give(caller: &mut Call<'_>, reply: Result<Reply, Refusal>) -> i32 {
    let one_line = |line: String| [line.into_bytes(), Vec::new(), Vec::new()];
    let (code, reply) = match reply {
        Ok(reply) => (0, reply),
        Err(Refusal::Denied(line)) => (1, one_line(line)),
        Err(Refusal::Failed(line)) => (2, one_line(line)),
    };
    caller.data_mut().reply = reply;
    code
}

pub(super) fn add_to_components(linker: &mut component::Linker<ComponentState>) -> Result<()> {
    linker.instance(TOOLS)?.func_wrap_async(
        "run",
        |store: StoreContextMut<'_, ComponentState>, (command,): (tool::Command,)| {
            let workbench: Option<Arc<Workbench>> = store.data().workbench.clone();
            Box::new(async move { Ok((tool::run(workbench, command).await,)) })
        },
    )
}

/// For an optional key of a request, which may be `null` too.
fn or_default<'a, D: serde::Deserializer<'a>, T: serde::Deserialize<'a> + Default>(
    from: D,
) -> Result<T, D::Error> {
    <Option<T> as serde::Deserialize>::deserialize(from).map(Option::unwrap_or_default)
}
