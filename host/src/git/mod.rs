//! What pinfold asks of git. It calls plumbing with `-z`, and never inside a view.

mod command;

use std::collections::HashSet;
use std::env;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use crate::dirs;
use crate::repo_path::RepoPath;
use command::{Git, fields};
pub use command::{nearest_work_tree, program_outside_repository};

/// The directory that a run's jobs work in, and the repository that it belongs to, if any.
#[derive(Clone, Debug)]
pub struct Checkout {
    pub root: PathBuf,
    pub repository: Option<Repository>,
}

impl Checkout {
    pub fn at(root: &Path) -> Result<Self> {
        let root = root
            .canonicalize()
            .with_context(|| format!("cannot open {}", root.display()))?;
        Ok(Self {
            repository: Repository::around(&root)?,
            root,
        })
    }
}

/// A repository, seen from a directory in its work tree. Paths are relative to that directory.
#[derive(Clone, Debug)]
pub struct Repository {
    directory: PathBuf,
    pub top: PathBuf,
    pub common_dir: PathBuf,
    pub hooks_dir: PathBuf,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Listed {
    Tracked,
    Submodule,
    Untracked,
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
            anyhow::Ok(answer)
        };
        let questions: [&[&str]; 3] = [
            &["--show-toplevel"],
            &["--git-common-dir"],
            &["--git-path", "hooks"],
        ];
        let lines: Vec<_> = ask(&questions)?
            .split(|byte| *byte == b'\n')
            .map(<[u8]>::to_vec)
            .collect();
        let answers = match lines.try_into() {
            Ok(answers) => answers,
            // One of the paths holds a newline.
            Err(_) => [
                ask(&questions[..1])?,
                ask(&questions[1..2])?,
                ask(&questions[2..])?,
            ],
        };
        let [top, common_dir, hooks_dir] =
            answers.map(|path| PathBuf::from(OsStr::from_bytes(&path)));
        Ok(Some(Self {
            directory: directory.to_owned(),
            top,
            common_dir,
            hooks_dir,
        }))
    }

    fn git(&self, arguments: &[&str]) -> Git {
        Git::new(&self.directory, arguments)
    }

    /// The tracked files, and the untracked ones that are not ignored.
    pub fn files(&self) -> Result<Vec<(RepoPath, Listed)>> {
        let arguments = [
            "ls-files",
            "-z",
            "-t",
            "--stage",
            "--cached",
            "--others",
            "--exclude-standard",
        ];
        let output = self.git(&arguments).output()?;
        let entry = |line: &[u8]| {
            if let Some(path) = line.strip_prefix(b"? ") {
                // A nested repository is listed with a final slash, and so is left out here.
                return Some((RepoPath::from_bytes(path)?, Listed::Untracked));
            }
            let tab = line.iter().position(|byte| *byte == b'\t')?;
            let is_submodule = line.get(2..8) == Some(b"160000");
            let listed = if is_submodule {
                Listed::Submodule
            } else {
                Listed::Tracked
            };
            Some((RepoPath::from_bytes(&line[tab + 1..])?, listed))
        };
        Ok(fields(&output).filter_map(entry).collect())
    }

    /// Those of `paths` that the ignore rules match. None may lie behind a symlink.
    pub fn ignored<'a>(
        &self,
        paths: impl Iterator<Item = &'a RepoPath>,
    ) -> Result<HashSet<RepoPath>> {
        // With `./` in front, a name that starts with a colon is not taken for pathspec magic.
        let lines = paths.map(|path| [b"./", path.to_os_string().as_bytes(), b"\0"].concat());
        let mut git = self.git(&["check-ignore", "--no-index", "-z", "--stdin"]);
        let output = git
            .input(lines.flatten().collect())
            .or_nothing()?
            .unwrap_or_default();
        Ok(fields(&output)
            .filter_map(|path| RepoPath::from_bytes(path.strip_prefix(b"./")?))
            .collect())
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
                paths.push(file.with_file_name(OsStr::from_bytes(&value[1..])));
            }
            paths.push(file);
        }
        paths.dedup();
        Ok(paths.iter().map(|path| dirs::resolve(path)).collect())
    }
}
