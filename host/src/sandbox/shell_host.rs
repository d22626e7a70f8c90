//! The calls that the shell guest has beyond WASI. They reach no further than its mounts do.

use std::path::{Path, PathBuf};

use cap_std::ambient_authority;
use cap_std::fs::{Dir, MetadataExt, Permissions, PermissionsExt};
use wasmtime::{Caller, Linker, Result};

use super::instance::{ModuleState, memory_of};
use super::mounts::{Access, Mount, resolve};

const MODULE: &str = "pinfold_shell";
const UNKNOWN: i32 = -1;
/// A directory outside the sandbox that lies on the way to one inside it.
const PASSAGE: i32 = -2;
const LONGEST_PATH: usize = 4096;

pub fn add_to(linker: &mut Linker<ModuleState>) -> Result<()> {
    linker.func_wrap(
        MODULE,
        "mode",
        |mut caller: Caller<'_, ModuleState>, at: u32, length: u32| {
            let path = path_in(&mut caller, at, length)?;
            Ok(mode(&caller.data().mounts, &path).unwrap_or(UNKNOWN))
        },
    )?;
    linker.func_wrap(
        MODULE,
        "set_mode",
        |mut caller: Caller<'_, ModuleState>, at: u32, length: u32, mode: u32| {
            let path = path_in(&mut caller, at, length)?;
            Ok(set_mode(&caller.data().mounts, &path, mode).map_or(UNKNOWN, |()| 0))
        },
    )?;
    linker.func_wrap(
        MODULE,
        "failed",
        |mut caller: Caller<'_, ModuleState>, attempt: u32, at: u32, length: u32| {
            let subject = path_in(&mut caller, at, length)?;
            let ModuleState {
                mounts, denials, ..
            } = caller.data();
            let access = if attempt == 0 {
                Access::Read
            } else {
                Access::Write
            };
            Ok(i32::from(denials.file(access, &subject, mounts)))
        },
    )?;
    linker.func_wrap(MODULE, "resolve", |_: u32, _: u32, _: u32, _: u32| UNKNOWN)?;
    linker.func_wrap(MODULE, "has_tools", || 0)?;
    linker.func_wrap(MODULE, "tool_start", refuse_tool)?;
    Ok(())
}

fn refuse_tool(
    mut caller: Caller<'_, ModuleState>,
    at: u32,
    length: u32,
    into: u32,
    room: u32,
) -> Result<i32> {
    let request = path_in(&mut caller, at, length)?;
    let request = request.to_string_lossy();
    let name = request.split('\0').nth(3).unwrap_or_default();
    caller.data().denials.command(name);
    let message = format!("{name}: command not found in the sandbox shell\n");
    let message = &message.as_bytes()[..message.len().min(room as usize)];
    memory_of(&mut caller)?.write(&mut caller, into as usize, message)?;
    Ok(-127)
}

fn path_in(caller: &mut Caller<'_, ModuleState>, at: u32, length: u32) -> Result<PathBuf> {
    let mut bytes = vec![0; LONGEST_PATH.min(length as usize)];
    memory_of(caller)?.read(caller, at as usize, &mut bytes)?;
    Ok(String::from_utf8_lossy(&bytes).into_owned().into())
}

/// The mount as a capability, which keeps `..` and links from leading out of it.
fn open(mounts: &[Mount], path: &Path) -> Option<(Dir, PathBuf, Access)> {
    let (mount, rest) = resolve(mounts, path)?;
    let directory = Dir::open_ambient_dir(&mount.host, ambient_authority()).ok()?;
    Some((directory, Path::new(".").join(rest), mount.access))
}

fn mode(mounts: &[Mount], path: &Path) -> Option<i32> {
    let found = open(mounts, path).and_then(|(directory, rest, access)| {
        let visible = if access == Access::Write {
            0o777
        } else {
            0o555
        };
        Some((directory.metadata(rest).ok()?.mode() & visible) as i32)
    });
    found.or_else(|| {
        mounts
            .iter()
            .any(|mount| Path::new(&mount.guest).starts_with(path))
            .then_some(PASSAGE)
    })
}

fn set_mode(mounts: &[Mount], path: &Path, mode: u32) -> Option<()> {
    let (directory, rest, Access::Write) = open(mounts, path)? else {
        return None;
    };
    // The host must be able to read what the job leaves.
    let needed = if directory.metadata(&rest).ok()?.is_dir() {
        0o700
    } else {
        0o400
    };
    directory
        .set_permissions(rest, Permissions::from_mode(mode & 0o777 | needed))
        .ok()
}
