//! The shell guest's calls about files, beyond WASI. They reach no further than its mounts do.

use std::os::unix::fs::PermissionsExt as _;
use std::path::{Path, PathBuf};

use cap_std::ambient_authority;
use cap_std::fs::{Dir, MetadataExt, Permissions, PermissionsExt};
use wasmtime::{Caller, Linker, Result};

use super::instance::{ModuleState, memory_of};
use super::mounts::{Access, Mount, resolve};
use crate::repo_path;

pub(super) const MODULE: &str = "pinfold_shell";
const UNKNOWN: i32 = -1;
/// A directory outside the sandbox that lies on the way to one inside it.
const PASSAGE: i32 = -2;
/// A program outside the sandbox.
const TOOL: i32 = -3;
const LONGEST_PATH: usize = 4096;

type Call<'a> = Caller<'a, ModuleState>;

pub fn add_to(linker: &mut Linker<ModuleState>) -> Result<()> {
    linker.func_wrap(
        MODULE,
        "mode",
        |mut caller: Call<'_>, at: u32, length: u32| {
            let path = path_in(&mut caller, at, length)?;
            Ok(mode(caller.data(), &path).unwrap_or(UNKNOWN))
        },
    )?;
    linker.func_wrap(
        MODULE,
        "set_mode",
        |mut caller: Call<'_>, at: u32, length: u32, mode: u32| {
            let path = path_in(&mut caller, at, length)?;
            Ok(set_mode(&caller.data().mounts, &path, mode).map_or(UNKNOWN, |()| 0))
        },
    )?;
    linker.func_wrap(
        MODULE,
        "failed",
        |mut caller: Call<'_>, attempt: u32, at: u32, length: u32| {
            let path = path_in(&mut caller, at, length)?;
            let (state, access) = (
                caller.data(),
                if attempt == 0 {
                    Access::Read
                } else {
                    Access::Write
                },
            );
            Ok(i32::from(state.denials.file(
                access,
                &through_links(state, &path).unwrap_or(path),
                &state.mounts,
            )))
        },
    )?;
    linker.func_wrap(
        MODULE,
        "resolve",
        |mut caller: Call<'_>, at: u32, length: u32, into: u32, room: u32| {
            let path = path_in(&mut caller, at, length)?;
            let Some(real) = through_links(caller.data(), &path)
                .filter(|real| real.as_os_str().len() <= room as usize)
            else {
                return Ok(UNKNOWN);
            };
            memory_of(&mut caller)?.write(
                &mut caller,
                into as usize,
                real.as_os_str().as_encoded_bytes(),
            )?;
            Ok(real.as_os_str().len() as i32)
        },
    )?;
    Ok(())
}

fn path_in(caller: &mut Call<'_>, at: u32, length: u32) -> Result<PathBuf> {
    let mut bytes = vec![0; LONGEST_PATH.min(length as usize)];
    memory_of(caller)?.read(caller, at as usize, &mut bytes)?;
    Ok(String::from_utf8_lossy(&bytes).into_owned().into())
}

/// The path on the host, for a job with native tools: those can look up any path in any case.
fn outside(state: &ModuleState, path: &Path) -> Option<PathBuf> {
    state
        .tools
        .as_ref()
        .filter(|tools| tools.toolbox.has_tools())?;
    Some(repo_path::real_path(path.to_str()?))
}

/// Where the links in `path` lead, if that is in a mount. The guest then opens it as any other path.
fn through_links(state: &ModuleState, path: &Path) -> Option<PathBuf> {
    let real = PathBuf::from(repo_path::encode(
        crate::dirs::resolve(&outside(state, path)?)
            .as_os_str()
            .as_encoded_bytes(),
    ));
    resolve(&state.mounts, &real).is_some().then_some(real)
}

/// The mount as a capability, which keeps `..` and links from leading out of it.
fn open(mounts: &[Mount], path: &Path) -> Option<(Dir, PathBuf, Access)> {
    let (mount, rest) = resolve(mounts, path)?;
    let directory = Dir::open_ambient_dir(&mount.host, ambient_authority()).ok()?;
    Some((directory, Path::new(".").join(rest), mount.access))
}

fn mode(state: &ModuleState, path: &Path) -> Option<i32> {
    let in_mount = |path: &Path| {
        let (directory, rest, access) = open(&state.mounts, path)?;
        let visible = if access == Access::Write {
            0o777
        } else {
            0o555
        };
        Some((directory.metadata(rest).ok()?.mode() & visible) as i32)
    };
    let is_program =
        |found: std::fs::Metadata| found.is_file() && found.permissions().mode() & 0o111 != 0;
    (in_mount(path).or_else(|| in_mount(&through_links(state, path)?)))
        .or_else(|| {
            state
                .mounts
                .iter()
                .any(|mount| Path::new(&mount.guest).starts_with(path))
                .then_some(PASSAGE)
        })
        .or_else(|| {
            outside(state, path)?
                .metadata()
                .is_ok_and(is_program)
                .then_some(TOOL)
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
