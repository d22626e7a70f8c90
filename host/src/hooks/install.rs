//! Writes and removes shims. Whatever is displaced, a hook or a setting, is kept and put back.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use serde::Serialize;

use super::chain::is_the_repositorys;
use super::shim::{self, RECEIVING_HOOKS, is_shim, kept_beside};
use crate::dirs::{self, UserDirs};
use crate::git::{HOOKS_PATH, Repository, Settings, hooks_path_is_shared};
use crate::record::lossy_path;
use crate::workflow::Hook;

/// The value of `core.hooksPath` that was displaced; empty if there was none in that file.
pub(super) const EARLIER_HOOKS_PATH: &str = "pinfold.earlierHooksPath";

pub enum Site<'a> {
    Repository(&'a Repository),
    Global,
}

#[derive(Default, Serialize)]
pub struct Installation {
    #[serde(serialize_with = "lossy_path")]
    pub directory: PathBuf,
    /// The hooks whose shims were written, or removed.
    pub hooks: Vec<&'static str>,
    pub notes: Vec<String>,
}

pub(super) fn global_directory(dirs: &UserDirs) -> PathBuf {
    dirs.config.join("hooks")
}

impl Site<'_> {
    pub fn install(&self, hooks: &[Hook], force: bool, dirs: &UserDirs) -> Result<Installation> {
        let mut done = Installation::default();
        let redirection = match self {
            Self::Repository(repository)
                if dirs::resolve(&repository.hooks_dir) == global_directory(dirs) =>
            {
                done.notes
                    .push("the global installation already covers this repository".to_owned());
                return Ok(done);
            }
            Self::Repository(repository) => done.choose_directory(repository, force)?,
            Self::Global => done.choose_global_directory(force, dirs)?,
        };
        fs::create_dir_all(&done.directory).with_context(|| {
            format!(
                "cannot create the hooks directory {}",
                done.directory.display()
            )
        })?;
        let pinfold = std::env::current_exe().context("cannot tell where pinfold is")?;
        for hook in Hook::ALL {
            if hooks.contains(&hook) {
                done.write(hook.name, &shim::for_hook(hook, &pinfold), self)?;
                done.hooks.push(hook.name);
            } else {
                done.remove(hook.name)?;
            }
        }
        if let Self::Global = self {
            RECEIVING_HOOKS
                .into_iter()
                .try_for_each(|name| done.write(name, &shim::for_receiving_hook(name), self))?;
        }
        // Last, so that git is never sent to a directory that is not ready.
        if let Some(settings) = redirection {
            let earlier = settings.get(HOOKS_PATH)?.unwrap_or_default();
            settings.set(EARLIER_HOOKS_PATH, Some(earlier.as_ref()))?;
            settings.set(HOOKS_PATH, Some(done.directory.as_os_str()))?;
        }
        Ok(done)
    }

    pub fn uninstall(&self, dirs: &UserDirs) -> Result<Installation> {
        let (settings, directories) = match self {
            Self::Global => (Settings::Global, vec![global_directory(dirs)]),
            Self::Repository(repository) => {
                let in_use = Some(repository.hooks_dir.clone())
                    .filter(|_| !hooks_path_is_shared(&repository.top).unwrap_or(true));
                let own = [
                    repository.common_dir.join("hooks"),
                    own_directory(repository),
                ];
                (
                    Settings::Local(&repository.top),
                    own.into_iter().chain(in_use).collect(),
                )
            }
        };
        if let Some(earlier) = settings.get(EARLIER_HOOKS_PATH)? {
            if settings
                .path(HOOKS_PATH)?
                .is_some_and(|current| directories[..directories.len().min(2)].contains(&current))
            {
                settings.set(
                    HOOKS_PATH,
                    (!earlier.is_empty()).then_some(earlier.as_ref()),
                )?;
            }
            settings.set(EARLIER_HOOKS_PATH, None)?;
        }
        let mut done = Installation::default();
        for directory in directories {
            done.directory = directory;
            for name in Hook::ALL
                .map(|hook| hook.name)
                .into_iter()
                .chain(RECEIVING_HOOKS)
            {
                if done.remove(name)? {
                    done.hooks.push(name);
                }
            }
        }
        Ok(done)
    }
}

/// `.git/hooks`, unless that is a link into the work tree.
fn own_directory(repository: &Repository) -> PathBuf {
    let usual = repository.common_dir.join("hooks");
    if is_the_repositorys(&usual, &repository.top, &repository.common_dir) {
        repository.common_dir.join("pinfold-hooks")
    } else {
        usual
    }
}

impl Installation {
    /// Returns the settings that must send git to the directory, if it would not look there.
    fn choose_directory<'a>(
        &mut self,
        repository: &'a Repository,
        force: bool,
    ) -> Result<Option<Settings<'a>>> {
        let Repository {
            top,
            common_dir,
            hooks_dir,
            ..
        } = repository;
        let shown = hooks_dir.display();
        if is_the_repositorys(hooks_dir, top, common_dir) {
            self.directory = own_directory(repository);
            self.notes.push(format!("the hooks in {shown} are the repository's own code, so git no longer runs them; {HOOKS_PATH} is changed until you uninstall"));
            return Ok(Some(Settings::Local(top)));
        }
        if hooks_path_is_shared(top)? {
            ensure!(
                force,
                "{HOOKS_PATH} is set to {shown} for all your repositories, and pinfold does not write there. \
                 If those hooks call each repository's own, use --force; or use --global --force, which keeps them running"
            );
            self.directory = own_directory(repository);
            self.notes.push(format!(
                "git runs the hooks in {shown}, so these run only if those call them"
            ));
        } else if hooks_dir.exists() && !hooks_dir.is_dir() {
            bail!(
                "{HOOKS_PATH} is {shown}, which is not a directory; `git config --unset {HOOKS_PATH}` removes that"
            );
        } else {
            self.directory.clone_from(hooks_dir);
        }
        Ok(None)
    }

    fn choose_global_directory(
        &mut self,
        force: bool,
        dirs: &UserDirs,
    ) -> Result<Option<Settings<'static>>> {
        self.directory = global_directory(dirs);
        match Settings::Global.path(HOOKS_PATH)? {
            Some(current) if dirs::resolve(&current) == self.directory => return Ok(None),
            Some(current) => {
                ensure!(
                    force,
                    "{HOOKS_PATH} is already set to {}; with --force, pinfold takes its place and runs those hooks after its own",
                    current.display()
                );
                self.notes.push(format!(
                    "the hooks in {} run after pinfold's",
                    current.display()
                ));
            }
            None => {}
        }
        Ok(Some(Settings::Global))
    }

    fn write(&mut self, name: &str, script: &[u8], site: &Site<'_>) -> Result<()> {
        let path = self.directory.join(name);
        if path.symlink_metadata().is_ok() && !is_shim(&path) {
            self.keep(&path, site)?;
        }
        let written = dirs::replace_file(&path, script)
            .and_then(|()| fs::set_permissions(&path, fs::Permissions::from_mode(0o755)));
        written.with_context(|| format!("cannot write {}", path.display()))
    }

    fn keep(&mut self, hook: &Path, site: &Site<'_>) -> Result<()> {
        let kept = kept_beside(hook);
        let is_free =
            kept.symlink_metadata().is_err() || fs::read(&kept).ok() == fs::read(hook).ok();
        ensure!(
            is_free,
            "{} has replaced pinfold's shim, and {} holds an earlier hook; make one of the two",
            hook.display(),
            kept.display()
        );
        fs::rename(hook, &kept).with_context(|| format!("cannot move {} aside", hook.display()))?;
        let is_linked_in = matches!(site, Site::Repository(repository) if is_the_repositorys(&kept, &repository.top, &repository.common_dir));
        let fate = if is_linked_in {
            "links to the repository's own code, so it no longer runs"
        } else {
            "runs after pinfold's jobs, outside the sandbox"
        };
        self.notes.push(format!(
            "the hook that was there is kept as {}; it {fate}",
            kept.display()
        ));
        Ok(())
    }

    /// Returns whether there was a shim.
    fn remove(&self, name: &str) -> Result<bool> {
        let path = self.directory.join(name);
        if !is_shim(&path) {
            return Ok(false);
        }
        let kept = kept_beside(&path);
        let removed = if kept.symlink_metadata().is_ok() {
            fs::rename(kept, &path)
        } else {
            fs::remove_file(&path)
        };
        removed
            .map(|()| true)
            .with_context(|| format!("cannot remove {}", path.display()))
    }
}
