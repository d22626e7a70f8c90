//! Decides which paths a job's tools can read and write, and what they find in their variables.

use std::env;
use std::ffi::OsString;
use std::path::{Path, PathBuf};

use super::paths::{self, cover, holds, is_within};
use super::plan::{Files, Furnishing};
use super::toolchains::{POLICY, Toolchains, locate};
use crate::sandbox::native::Confinement;
use crate::{dirs, text};

pub struct Reach {
    pub files: Files,
    pub furnishings: Vec<Furnishing>,
    pub variables: Vec<(OsString, OsString)>,
}

/// The directories that set the bounds, resolved.
struct Bounds<'a> {
    confinement: &'a Confinement,
    /// The user's home and pinfold's own directories.
    private: Vec<PathBuf>,
    repository: Vec<PathBuf>,
    /// Where the repository, or a job of it, may have put a symlink.
    untrusted: Vec<PathBuf>,
}

impl Reach {
    pub fn of(confinement: &Confinement) -> Result<Self, String> {
        let bounds = Bounds::of(confinement);
        let mut toolchains = Toolchains::discover(confinement, &bounds.untrusted);
        let (home, tmp) = (
            dirs::resolve(&confinement.home),
            dirs::resolve(&confinement.tmp),
        );

        let mut writable = bounds.resolve(&confinement.writable);
        let granted = bounds.resolve(&confinement.readable);
        let links = writable.iter().chain(&granted);
        let links = links.filter_map(|path| bounds.link_in_home(path));
        toolchains.furnishings.splice(..0, links);

        writable.extend([home.clone(), tmp.clone()]);
        let holder = writable.iter().find(|path| bounds.holds_private(path));
        let whole = granted.iter().find(|path| bounds.private.contains(path));
        if let Some(path) = holder.or(whole) {
            return Err(format!(
                "{} cannot be opened to a job, as that would open the home directory or \
                 pinfold's own files; name the paths in it that the job needs",
                text::inert(&path.to_string_lossy())
            ));
        }

        let mut readable = bounds.ambient(&toolchains);
        for path in granted {
            cover(path, &bounds.private, &mut readable);
        }
        readable.sort_by(|one, other| one.as_os_str().cmp(other.as_os_str()));
        readable.dedup_by(|inner, outer| holds(outer, inner));

        let mut variables = vec![
            ("HOME".into(), home.into()),
            ("TMPDIR".into(), (&tmp).into()),
        ];
        variables.extend(toolchains.variables);
        Ok(Self {
            files: Files {
                readable: readable.into_iter().map(OsString::from).collect(),
                writable: writable.into_iter().map(OsString::from).collect(),
                devices: POLICY.devices.iter().map(OsString::from).collect(),
                unwritable: (confinement.unwritable.iter())
                    .map(|path| resolve_parent(path).into())
                    .collect(),
                tmp: tmp.into(),
                blank: POLICY.blank.clone(),
                unreported: POLICY.unreported.clone(),
            },
            furnishings: toolchains.furnishings,
            variables,
        })
    }
}

/// If the path itself is a symlink, it is the link that has to stay as it is.
fn resolve_parent(path: &Path) -> PathBuf {
    match (path.parent(), path.file_name()) {
        (Some(parent), Some(name)) => dirs::resolve(parent).join(name),
        _ => dirs::resolve(path),
    }
}

impl<'a> Bounds<'a> {
    fn of(confinement: &'a Confinement) -> Self {
        let repository: Vec<_> = (confinement.repository.iter())
            .map(|path| dirs::resolve(path))
            .collect();
        let written = (confinement.writable.iter()).chain([&confinement.home, &confinement.tmp]);
        let mut untrusted = repository.clone();
        untrusted.extend(written.filter_map(|path| paths::resolve(path, &repository)));
        Self {
            confinement,
            private: confinement.user.private().map(dirs::resolve).collect(),
            repository,
            untrusted,
        }
    }

    fn resolve(&self, candidates: &[PathBuf]) -> Vec<PathBuf> {
        let resolved = candidates
            .iter()
            .map(|path| paths::resolve(path, &self.untrusted));
        resolved.flatten().collect()
    }

    fn holds_private(&self, path: &Path) -> bool {
        self.private.iter().any(|private| holds(path, private))
    }

    fn is_pinfolds(&self, path: &Path) -> bool {
        let own = self.confinement.user.own();
        own.into_iter().any(|directory| holds(directory, path))
    }

    /// What is readable without a grant: the system, the toolchains and the user's `PATH`.
    fn ambient(&self, toolchains: &Toolchains) -> Vec<PathBuf> {
        let listed = |patterns: &[String]| {
            let home = self.confinement.user.home.as_deref();
            let located = patterns.iter().flat_map(|pattern| locate(pattern, home));
            self.resolve(&located.collect::<Vec<_>>())
        };
        let mut closed = listed(&POLICY.closed);
        closed.extend(self.resolve(&toolchains.closed));
        closed.extend(self.private.iter().chain(&self.repository).cloned());

        let search_path = env::var_os("PATH").unwrap_or_default();
        let mut personal = self.resolve(&env::split_paths(&search_path).collect::<Vec<_>>());
        personal.extend(self.resolve(&toolchains.readable));
        // Beside the home directory or the repository lie other people's homes and repositories.
        personal.retain(|path| {
            !self.holds_private(path) && !self.repository.iter().any(|root| holds(path, root))
        });

        let mut readable = Vec::new();
        for path in listed(&POLICY.system).into_iter().chain(personal) {
            let is_covered = is_within(&path, &readable);
            if !is_covered && !is_within(&path, &self.untrusted) && !self.is_pinfolds(&path) {
                cover(path, &closed, &mut readable);
            }
        }
        readable
    }

    /// A tool looks for `~/.npmrc` in its own home, so a path granted in the real one shows there.
    fn link_in_home(&self, path: &Path) -> Option<Furnishing> {
        let inside = path
            .strip_prefix(self.confinement.user.home.as_ref()?)
            .ok()?;
        let is_shown = !is_within(path, &self.repository)
            && !self.is_pinfolds(path)
            && !self.holds_private(path);
        is_shown.then(|| Furnishing::Link {
            at: self.confinement.home.join(inside).into(),
            to: path.into(),
        })
    }
}
