//! What pinfold asks of git. It calls plumbing with `-z`, and never inside a view.

mod changes;
mod command;
mod context;
mod copy;
mod download;
mod index;
mod listing;
mod object;
mod private;
mod settings;
mod snapshot;
mod state;

use std::collections::HashSet;
use std::env;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};

use crate::dirs;
use crate::repo_path::RepoPath;
pub use changes::{ChangeKind, Changed};
pub use command::common_directory_of;
use command::{Git, fields};
pub use command::{REPOSITORY_VARIABLES, nearest_work_tree, program_outside_repository};
pub use copy::check_out;
pub use download::{download, unpack};
pub use listing::{Listed, Unstaged, Watch};
pub use object::Object;
pub use settings::{HOOKS_PATH, Settings, hooks_path_is_shared};
pub use snapshot::commit_snapshot;

/// The directory that a run's jobs work in, and the repository that it belongs to, if any.
#[derive(Clone, Debug)]
pub struct Checkout {
    pub root: PathBuf,
    pub repository: Option<Repository>,
    /// Present in pinfold's own copy of a commit: the checkout whose trust, secrets and history it has.
    pub original: Option<Box<Checkout>>,
}

impl Checkout {
    /// What trust and secrets are kept by: git's common directory, which worktrees share, or
    /// outside git the root.
    pub fn identity(&self) -> PathBuf {
        let Self {
            root, repository, ..
        } = self.owner();
        dirs::resolve(
            repository
                .as_ref()
                .map_or(root, |repository| &repository.common_dir),
        )
    }

    pub fn owner(&self) -> &Self {
        self.original.as_deref().unwrap_or(self)
    }

    /// The root that its runs are listed under.
    pub fn recorded_root(&self) -> &Path {
        &self.owner().root
    }

    pub fn at(root: &Path) -> Result<Self> {
        let root = root
            .canonicalize()
            .with_context(|| format!("cannot open {}", root.display()))?;
        Ok(Self {
            repository: Repository::around(&root)?,
            original: None,
            root,
        })
    }
}

/// A repository, seen from a directory in its work tree. Paths are relative to that directory.
#[derive(Clone, Debug)]
pub struct Repository {
    directory: PathBuf,
    pub top: PathBuf,
    git_dir: PathBuf,
    pub common_dir: PathBuf,
    pub hooks_dir: PathBuf,
    /// Stands in for the index and `HEAD`, once git has moved on.
    pub staging: Option<Staging>,
}

/// What was staged at some moment.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Staging {
    /// The path of a copy, spelled as a [`RepoPath`] is.
    index: String,
    /// Absent before the first commit.
    head: Option<String>,
}

pub fn version() -> Result<String> {
    Git::new(Path::new("/"), &["version"])
        .line()?
        .context("git gave no version")
}

/// As seen from a hook's working directory. It does not ask git, which fires hooks in a repository
/// that it is still creating and would not yet open.
pub fn common_dir_of(directory: &Path) -> PathBuf {
    let named_in = |file: PathBuf, lead: &str| {
        let text = std::fs::read(&file).ok()?;
        Some(file.with_file_name(OsStr::from_bytes(
            text.strip_prefix(lead.as_bytes())?.trim_ascii_end(),
        )))
    };
    let git_dir = directory.join(env::var_os("GIT_DIR").unwrap_or_else(|| ".git".into()));
    let git_dir = named_in(git_dir.clone(), "gitdir: ").unwrap_or(git_dir);
    named_in(git_dir.join("commondir"), "").unwrap_or(git_dir)
}

impl Repository {
    /// A repository that git refuses to open is an error: taking it for a plain directory would
    /// show its ignored files to jobs.
    fn around(directory: &Path) -> Result<Option<Self>> {
        if nearest_work_tree(directory).is_none() && env::var_os("GIT_DIR").is_none() {
            return Ok(None);
        }
        let ask = |questions: &[&[&str]]| {
            let mut git = Git::new(directory, &["rev-parse", "--path-format=absolute"]);
            let mut answer = git.args(questions.concat()).output()?;
            answer.pop();
            // An older git repeats the option, and goes on with relative paths.
            ensure!(
                answer.starts_with(b"/"),
                "this git is too old; install git 2.31 or later"
            );
            anyhow::Ok(answer)
        };
        let questions: [&[&str]; 4] = [
            &["--show-toplevel"],
            &["--git-dir"],
            &["--git-common-dir"],
            &["--git-path", "hooks"],
        ];
        let mut answers: Vec<_> = ask(&questions)?
            .split(|byte| *byte == b'\n')
            .map(<[u8]>::to_vec)
            .collect();
        if answers.len() != questions.len() {
            // One of the paths holds a newline.
            answers = questions.chunks(1).map(ask).collect::<Result<_>>()?;
        }
        let [top, git_dir, common_dir, hooks_dir] =
            [0, 1, 2, 3].map(|answer| PathBuf::from(OsStr::from_bytes(&answers[answer])));
        // Before 2.38, git has no `safe.bareRepository`.
        ensure!(
            env::var_os("GIT_DIR").is_some() || !directory.starts_with(&git_dir),
            "git takes {} for a repository's own directory; run pinfold outside it",
            git_dir.display()
        );
        Ok(Some(Self {
            directory: directory.to_owned(),
            top,
            git_dir,
            common_dir,
            hooks_dir,
            staging: None,
        }))
    }

    pub fn directory(&self) -> &Path {
        &self.directory
    }

    fn git(&self, arguments: &[&str]) -> Git {
        let mut git = Git::new(&self.directory, arguments);
        if self.staging.is_some() {
            git.env("GIT_INDEX_FILE", self.index_file());
        }
        git
    }

    /// Those of `paths` that the ignore rules match. None may lie behind a symlink.
    pub fn ignored<'a>(
        &self,
        paths: impl Iterator<Item = &'a RepoPath>,
    ) -> Result<HashSet<RepoPath>> {
        // With `./` in front, a name that starts with a colon is not taken for pathspec magic.
        let lines = paths.map(|path| [b"./", path.to_os_string().as_bytes(), b"\0"].concat());
        let input: Vec<_> = lines.flatten().collect();
        if input.is_empty() {
            return Ok(HashSet::new());
        }
        let mut git = self.git(&["check-ignore", "--no-index", "-z", "--stdin"]);
        let output = git.input(input).or_nothing()?.unwrap_or_default();
        Ok(fields(&output)
            .filter_map(|path| RepoPath::from_bytes(path.strip_prefix(b"./")?))
            .collect())
    }

    /// A path from git's config, where it may start with `~`, `~user` or `%(prefix)`.
    fn expanded(&self, path: &OsStr) -> PathBuf {
        if !matches!(path.as_bytes(), [b'~' | b'%', ..]) {
            return path.into();
        }
        let mut git = self.git(&[
            "config",
            "-z",
            "--file=/dev/null",
            "--type=path",
            "--default",
        ]);
        let answer = git.args([path]).args(["--get", "no.key"]).output();
        answer.map_or(path.into(), |answer| {
            fields(&answer).map(OsStr::from_bytes).collect()
        })
    }

    /// Files and directories whose content git obeys or runs, wherever they are.
    pub fn sensitive_paths(&self) -> Result<Vec<PathBuf>> {
        let mut paths = vec![self.common_dir.clone(), self.hooks_dir.clone()];
        paths.extend(dirs::children(&self.hooks_dir).filter(|hook| hook.is_symlink()));
        let settings = self
            .git(&["config", "-z", "--list", "--show-origin"])
            .output()?;
        let mut settings = fields(&settings);
        while let Some((origin, setting)) = settings.next().zip(settings.next()) {
            let Some(file) = origin.strip_prefix(b"file:") else {
                continue;
            };
            let file = self.top.join(OsStr::from_bytes(file));
            // A file that is included but missing shows up only as a value.
            let newline = setting.iter().position(|byte| *byte == b'\n').unwrap_or(0);
            let (key, value) = setting.split_at(newline);
            if key.starts_with(b"include") && key.ends_with(b".path") {
                paths.push(file.with_file_name(self.expanded(OsStr::from_bytes(&value[1..]))));
            }
            paths.push(file);
        }
        paths.dedup();
        Ok(paths.iter().map(|path| dirs::resolve(path)).collect())
    }
}
