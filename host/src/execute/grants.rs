//! The preopens for the paths that a job was granted.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;

use anyhow::{Context, Result};

use super::attempt::{Attempt, Stage};
use crate::repo_path::RepoPath;
use crate::sandbox::{Access, Mount};
use crate::view::{Scratch, Spelling, Tree};

pub struct Grants {
    pub mounts: Vec<Mount>,
    /// Copies of single files, since a preopen is a whole directory.
    _copies: Vec<Scratch>,
}

impl Grants {
    /// `home` is where the guest finds its private home.
    pub fn mount(attempt: &Attempt<'_>, stage: &Stage, home: &str) -> Result<Self> {
        let (mut mounts, mut copies) = (Vec::<Mount>::new(), Vec::new());
        let (mut writable, mut readable) = (
            stage.capabilities.writable.clone(),
            [stage.capabilities.readable.as_slice(), &stage.dependencies].concat(),
        );
        writable.sort();
        readable.sort();
        let mut files = BTreeMap::<_, Vec<_>>::new();
        let granted = writable
            .iter()
            .map(|path| (path, Access::Write))
            .chain(readable.iter().map(|path| (path, Access::Read)));
        for (path, access) in granted {
            // A preopen inside a writable one could be swapped for a link before it is next opened.
            if mounts.iter().any(|mount| path.starts_with(&mount.host)) {
                continue;
            }
            if path.is_dir() {
                mounts.push(Mount::in_place(path, access));
            } else if path.is_file() {
                files
                    .entry(path.parent().unwrap_or(path))
                    .or_default()
                    .push(path);
            }
        }
        for (directory, files) in files {
            let scratch = attempt.run.workspace.scratch()?;
            for file in files {
                fs::copy(file, scratch.0.join(file.file_name().unwrap_or_default()))
                    .with_context(|| format!("cannot read {}", file.display()))?;
            }
            mounts.push(Mount {
                host: scratch.0.clone(),
                ..Mount::in_place(directory, Access::Read)
            });
            copies.push(scratch);
        }
        // The job's `~` is its private home, where it will look for what `~/…` granted.
        let real_home = attempt.run.setting.dirs.home.as_deref();
        let alias = |mount: &Mount| {
            let rest = Path::new(&mount.guest)
                .strip_prefix(real_home?)
                .ok()
                .filter(|rest| !rest.as_os_str().is_empty())?;
            (!stage.dependencies.contains(&mount.host)).then(|| Mount {
                guest: format!("{home}/{}", rest.display()),
                ..mount.clone()
            })
        };
        let aliases: Vec<_> = mounts.iter().filter_map(alias).collect();
        mounts.extend(aliases);
        Ok(Self {
            mounts,
            _copies: copies,
        })
    }
}

/// A file granted directly in the home directory has no preopen of its own below `~`, which would
/// hide the private home, so a copy goes there.
pub fn copy_into_home(stage: &Stage, real_home: Option<&Path>) -> Result<()> {
    let mut home = Tree::open(&stage.home, Spelling::Real)?;
    for file in stage
        .capabilities
        .readable
        .iter()
        .filter(|path| path.parent() == real_home && path.is_file())
    {
        let name = RepoPath::from_bytes(file.file_name().unwrap_or_default().as_encoded_bytes())
            .context("not a name")?;
        home.remove_all(&name)?;
        std::io::copy(
            &mut fs::File::open(file)?,
            &mut home.create_private_file(&name)?,
        )?;
    }
    Ok(())
}
