//! Moves file contents out of git and into the index, through the user's own filters.

use std::ffi::OsString;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use super::Staging;
use super::command::{Git, fields};
use super::{Object, Repository};
use crate::repo_path;
use crate::repo_path::RepoPath;

impl Repository {
    /// A command on `index` that fires no hook. Its paths are from the top.
    fn on_index(&self, index: Option<&Path>, arguments: &[&str]) -> Git {
        let mut git = Git::without_hooks(&self.top, arguments);
        if let Some(index) = index {
            git.env("GIT_INDEX_FILE", index);
        }
        git
    }

    /// Where the directory that paths are relative to lies, below the top.
    pub fn prefix(&self) -> &Path {
        self.directory
            .strip_prefix(&self.top)
            .unwrap_or(Path::new(""))
    }

    fn path_from_top(&self, path: &RepoPath) -> Vec<u8> {
        self.prefix()
            .join(path.to_os_string())
            .as_os_str()
            .as_bytes()
            .to_vec()
    }

    /// Writes objects below `scratch` as a checkout would, and returns the directory that has them.
    /// LFS pointers stay pointers, since resolving one may need the network.
    pub fn check_out(&self, objects: &[(&RepoPath, &Object)], scratch: &Path) -> Result<PathBuf> {
        let (index, files) = (scratch.join("index"), scratch.join("files"));
        let _ = std::fs::remove_file(&index);
        let records = objects
            .iter()
            .flat_map(|(path, object)| object.index_record(&self.path_from_top(path)));
        let mut fill = self.on_index(
            Some(&index),
            &["update-index", "--no-split-index", "-z", "--index-info"],
        );
        fill.input(records.collect()).output()?;
        let mut prefix = OsString::from("--prefix=");
        prefix.push(files.join(""));
        let mut write = self.on_index(Some(&index), &["checkout-index", "--all", "--force"]);
        write
            .args([prefix])
            .env("GIT_LFS_SKIP_SMUDGE", "1")
            .output()?;
        Ok(files.join(self.prefix()))
    }

    /// Stores a file's bytes as `git add` would at `path`, and returns the object's id.
    pub fn store_file(&self, path: &RepoPath, file: &Path, has_crlf: bool) -> Result<String> {
        let mut as_path = OsString::from("--path=");
        as_path.push(path.to_os_string());
        // `git add` leaves the line ends alone in a file that was committed with CRLF.
        if has_crlf && self.was_committed_with_crlf(path)? {
            as_path = "--no-filters".into();
        }
        self.git(&["hash-object", "-w"])
            .args([as_path.as_os_str(), file.as_os_str()])
            .line()?
            .context("git gave no id")
    }

    fn was_committed_with_crlf(&self, path: &RepoPath) -> Result<bool> {
        let mut git = self.git(&["ls-files", "--eol", "--"]);
        let state = git
            .env("GIT_LITERAL_PATHSPECS", "1")
            .args([path.to_os_string()])
            .output()?;
        Ok(state.starts_with(b"i/crlf") || state.starts_with(b"i/mixed"))
    }

    pub fn store_link(&self, target: &[u8]) -> Result<String> {
        self.git(&["hash-object", "-w", "--stdin"])
            .input(target.to_vec())
            .line()?
            .context("git gave no id")
    }

    pub fn link_target(&self, link: &Object) -> Result<Vec<u8>> {
        self.git(&["cat-file", "blob", &link.id]).output()
    }

    /// Sets entries of the index that is being committed. `Err` removes the entry that has that object.
    pub fn stage(&self, entries: &[(RepoPath, Result<Object, Object>)]) -> Result<()> {
        let record = |(path, entry): &(RepoPath, Result<Object, Object>)| match entry {
            Ok(object) => object.index_record(&self.path_from_top(path)),
            Err(old) => [
                format!("0 {}\t", old.id).as_bytes(),
                &self.path_from_top(path),
                b"\0",
            ]
            .concat(),
        };
        let records: Vec<_> = entries.iter().flat_map(record).collect();
        // `git commit PATH` commits one index and then keeps another, which it holds locked.
        let is_partial = self
            .index_file()
            .file_name()
            .is_some_and(|name| name.as_bytes().starts_with(b"next-index-"));
        let kept = is_partial.then(|| self.git_dir.join("index.lock"));
        for index in [None].into_iter().chain(kept.as_deref().map(Some)) {
            self.on_index(index, &["update-index", "-z", "--index-info"])
                .input(records.clone())
                .output()?;
        }
        Ok(())
    }

    pub fn index_file(&self) -> PathBuf {
        if let Some(staging) = &self.staging {
            return repo_path::real_path(&staging.index);
        }
        std::env::var_os("GIT_INDEX_FILE")
            .map_or_else(|| self.git_dir.join("index"), |index| self.top.join(index))
    }

    /// The copy keeps the index's time, by which git tells what it can believe of its stamps.
    pub fn copy_staging(&self, copy: &Path) -> Result<Staging> {
        if let Ok(written) = self
            .index_file()
            .metadata()
            .and_then(|index| index.modified())
        {
            std::fs::copy(self.index_file(), copy)?;
            std::fs::File::open(copy)?.set_modified(written)?;
        }
        Ok(Staging {
            index: repo_path::spelled(copy),
            head: self.commit_named("HEAD")?,
        })
    }

    /// Those of `paths` that Git LFS stores.
    pub fn in_lfs(&self, paths: &[RepoPath]) -> Result<Vec<RepoPath>> {
        let input = paths
            .iter()
            .flat_map(|path| [path.to_os_string().as_bytes(), b"\0"].concat());
        let output = self
            .git(&["check-attr", "-z", "--stdin", "filter"])
            .input(input.collect())
            .output()?;
        let answers: Vec<_> = fields(&output).collect();
        let in_lfs = answers
            .windows(3)
            .filter(|answer| answer[1..] == [b"filter".as_slice(), b"lfs"]);
        Ok(in_lfs
            .filter_map(|answer| RepoPath::from_bytes(answer[0]))
            .collect())
    }
}
