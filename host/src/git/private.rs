//! A git directory for a view, so that a job's own git works there.
//!
//! It has the refs, a copy of the index and a clean config, and borrows the real objects. It has no
//! remote, no hook and no credential, and whatever a job does to it is thrown away.

use std::ffi::OsStr;
use std::fs;
use std::io::ErrorKind;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use anyhow::Result;

use super::command::{Git, fields};
use super::{Repository, Staging};
use crate::dirs;
use crate::sync::both;

/// The settings that change what git makes of the files, and say nothing of the user.
const KEPT_SETTINGS: &str =
    r"^(core\.(autocrlf|eol|filemode|ignorecase|symlinks)|extensions\.objectformat)$";

impl Repository {
    /// The real object directory, and those that it borrows from in turn.
    pub fn object_directories(&self) -> Vec<PathBuf> {
        let own = self.common_dir.join("objects");
        let listed = fs::read(own.join("info/alternates")).unwrap_or_default();
        let others = listed
            .split(|byte| *byte == b'\n')
            .filter(|line| !line.is_empty() && line[0] != b'#');
        let others: Vec<_> = others
            .map(|line| dirs::resolve(&own.join(OsStr::from_bytes(line))))
            .collect();
        [own].into_iter().chain(others).collect()
    }

    /// Fills `directory`, which is new and empty. With a `commit`, that is what it has checked out.
    /// Returns the text of its config.
    pub fn fill_private_directory(&self, directory: &Path, commit: Option<&str>) -> Result<String> {
        let refs = || {
            Ok(self
                .git(&["show-ref", "--head"])
                .line()?
                .unwrap_or_default())
        };
        let (refs, (branch, config)) =
            both(refs, || both(|| self.branch(), || self.private_config()))?;
        let named = || refs.lines().filter_map(|line| line.split_once(' '));
        let head = match (commit, branch) {
            (None, _) if let Some(Staging { head, .. }) = &self.staging => head
                .clone()
                .unwrap_or_else(|| "ref: refs/heads/unborn".to_owned()),
            (None, Some(branch)) => format!("ref: refs/heads/{branch}"),
            _ => commit
                .or(named().find(|(_, name)| *name == "HEAD").map(|(id, _)| id))
                .unwrap_or_default()
                .to_owned(),
        };
        // The stash holds work that the user has put aside.
        let shared = named().filter(|(_, name)| !matches!(*name, "HEAD" | "refs/stash"));
        for part in ["objects/info", "refs", "hooks"] {
            fs::create_dir_all(directory.join(part))?;
        }
        fs::write(directory.join("HEAD"), head + "\n")?;
        fs::write(directory.join("config"), &config)?;
        fs::write(
            directory.join("packed-refs"),
            shared
                .map(|(id, name)| format!("{id} {name}\n"))
                .collect::<String>(),
        )?;
        fs::write(
            directory.join("objects/info/alternates"),
            self.common_dir.join("objects").as_os_str().as_bytes(),
        )?;
        copy_if_there(&self.common_dir.join("shallow"), &directory.join("shallow"))?;
        match commit {
            Some(commit) => self.write_index_of(commit, &directory.join("index"))?,
            None => self.copy_staging_state(directory)?,
        }
        Ok(config)
    }

    fn private_config(&self) -> Result<String> {
        let settings = self
            .git(&["config", "-z", "--get-regexp", KEPT_SETTINGS])
            .or_nothing()?
            .unwrap_or_default();
        let mut config = "[core]\n\trepositoryformatversion = 1\n".to_owned();
        for setting in fields(&settings).map(String::from_utf8_lossy) {
            let (key, value) = setting.split_once('\n').unwrap_or((&setting, "true"));
            if let Some((section, name)) = key
                .split_once('.')
                .filter(|_| value.bytes().all(|byte| byte.is_ascii_alphanumeric()))
            {
                config += &format!("[{section}]\n\t{name} = {value}\n");
            }
        }
        Ok(config)
    }

    fn write_index_of(&self, commit: &str, index: &Path) -> Result<()> {
        let mut git = Git::without_hooks(
            &self.top,
            &[
                "-c",
                "core.splitIndex=false",
                "read-tree",
                "--no-sparse-checkout",
                commit,
            ],
        );
        git.env("GIT_INDEX_FILE", index).output().map(drop)
    }

    fn copy_staging_state(&self, directory: &Path) -> Result<()> {
        copy_if_there(&self.index_file(), &directory.join("index"))?;
        for path in dirs::children(&self.git_dir) {
            let name = path.file_name().unwrap_or_default();
            if name == "MERGE_HEAD"
                || name == "MERGE_MSG"
                || name.as_bytes().starts_with(b"sharedindex.")
            {
                copy_if_there(&path, &directory.join(name))?;
            }
        }
        Ok(())
    }

    /// The files in git's directories that make git run something, whether or not they exist.
    pub fn hooks_and_config(&self) -> Result<Vec<PathBuf>> {
        let mut git_dirs = vec![self.common_dir.clone()];
        let mut searched = 0;
        while let Some(directory) = git_dirs.get(searched).cloned().filter(|_| searched < 1000) {
            let inner = dirs::children(&directory.join("worktrees"))
                .chain(dirs::children(&directory.join("modules")));
            let mut inner: Vec<_> = inner.filter(|path| !path.is_symlink()).collect();
            // A submodule's name may have slashes.
            while let Some(path) = inner.pop() {
                match path.join("HEAD").exists() {
                    true => git_dirs.push(path),
                    false => inner.extend(dirs::children(&path).filter(|path| !path.is_symlink())),
                }
            }
            searched += 1;
        }
        let parts = [
            "hooks",
            "config",
            "config.worktree",
            "commondir",
            "info/attributes",
            "pinfold-mark",
        ];
        let mut paths: Vec<_> = git_dirs
            .iter()
            .flat_map(|directory| parts.map(|part| directory.join(part)))
            .collect();
        paths.extend(Some(self.top.join(".git")).filter(|link| !link.is_dir()));
        paths.extend(
            self.sensitive_paths()?
                .into_iter()
                .filter(|path| *path != dirs::resolve(&self.common_dir)),
        );
        paths.retain(|path| path.starts_with(&self.top) || path.starts_with(&self.common_dir));
        paths.sort();
        paths.dedup();
        Ok(paths)
    }
}

fn copy_if_there(from: &Path, to: &Path) -> Result<()> {
    match fs::copy(from, to) {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(()),
        copied => Ok(copied.map(drop)?),
    }
}
