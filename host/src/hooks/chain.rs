//! Runs the hook that git would have run, had pinfold not been installed.

use std::ffi::OsString;
use std::io::{self, Seek, Write};
use std::os::unix::process::ExitStatusExt;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitStatus, Stdio};

use anyhow::{Context, Result};
use rustix::fs::{Access, access};

use super::install::{EARLIER_HOOKS_PATH, global_directory};
use super::shim::{is_shim, kept_beside};
use crate::dirs::{self, UserDirs};
use crate::git::{Settings, common_dir_of, program_outside_repository};
use crate::report::Console;

/// Whether `path` leads into a work tree, where a checkout can put anything.
pub(super) fn is_the_repositorys(path: &Path, top: &Path, common_dir: &Path) -> bool {
    let (path, common_dir) = (dirs::resolve(path), dirs::resolve(common_dir));
    let main_work_tree = common_dir.parent().filter(|_| common_dir.ends_with(".git"));
    !path.starts_with(&common_dir)
        && main_work_tree
            .into_iter()
            .chain([top])
            .any(|tree| path.starts_with(tree))
}

/// The hooks in which lefthook calls Git LFS, whose own hooks it has displaced.
const HOOKS_OF_LFS: [&str; 4] = ["post-checkout", "post-commit", "post-merge", "pre-push"];

/// Returns its exit code, or 0 if there is none to run. A hook with one of `marks` in it is left
/// out: it would run the same file again, outside the sandbox.
pub fn run_earlier_hook(
    shim: &Path,
    marks: &[&str],
    arguments: &[OsString],
    input: Option<&[u8]>,
    dirs: &UserDirs,
) -> Result<i32> {
    let here = std::env::current_dir()?;
    let Some(hook) = earlier_hook(shim, &here, dirs)? else {
        return Ok(0);
    };
    if is_the_repositorys(&hook, &here, &common_dir_of(&here)) {
        Console::notice(&format!(
            "{} leads to the repository's own code, so it was not run",
            hook.display()
        ));
        return Ok(0);
    }
    let text = if marks.is_empty() {
        Vec::new()
    } else {
        std::fs::read(&hook).unwrap_or_default()
    };
    let (text, name) = (
        String::from_utf8_lossy(&text),
        shim.file_name().unwrap_or_default(),
    );
    if marks.iter().any(|mark| text.contains(mark)) {
        let uses_lfs = text.contains("lefthook") && common_dir_of(&here).join("lfs").is_dir();
        let lfs = Some(program_outside_repository("git-lfs", &here)).filter(|lfs| {
            uses_lfs && lfs.is_file() && HOOKS_OF_LFS.iter().any(|hook| name == *hook)
        });
        let status = lfs
            .map(|lfs| run(Command::new(lfs).arg(name).args(arguments), input))
            .transpose();
        return Ok(status
            .context("cannot run git-lfs")?
            .map_or(0, |status| status.code().unwrap_or(1)));
    }
    let status = match run(Command::new(&hook).args(arguments), input) {
        // As git does for a script with no `#!` line.
        Err(error) if error.raw_os_error() == Some(libc::ENOEXEC) => {
            run(Command::new("/bin/sh").arg(&hook).args(arguments), input)
        }
        status => status,
    };
    let status = status.with_context(|| format!("cannot run {}", hook.display()))?;
    Ok(status
        .code()
        .unwrap_or_else(|| 128 + status.signal().unwrap_or_default()))
}

fn earlier_hook(shim: &Path, here: &Path, dirs: &UserDirs) -> Result<Option<PathBuf>> {
    let mut candidates = vec![kept_beside(&here.join(shim))];
    if shim.parent().map(dirs::resolve) == Some(global_directory(dirs)) {
        let displaced = Settings::Global
            .path(EARLIER_HOOKS_PATH)?
            .filter(|directory| !directory.as_os_str().is_empty());
        let directories = displaced
            .into_iter()
            .chain([common_dir_of(here).join("hooks")]);
        let hooks = directories.map(|directory| {
            here.join(directory)
                .join(shim.file_name().unwrap_or_default())
        });
        candidates.extend(hooks.map(|hook| {
            if is_shim(&hook) {
                kept_beside(&hook)
            } else {
                hook
            }
        }));
    }
    Ok(candidates
        .into_iter()
        .find(|hook| hook.is_file() && access(hook, Access::EXEC_OK).is_ok()))
}

fn run(command: &mut Command, input: Option<&[u8]>) -> io::Result<ExitStatus> {
    if let Some(input) = input {
        let mut file = tempfile::tempfile()?;
        file.write_all(input)?;
        file.rewind()?;
        command.stdin(Stdio::from(file));
    }
    command.status()
}
