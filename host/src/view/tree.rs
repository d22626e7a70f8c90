//! Access to the paths below one directory, following no symlink in any part of a path.

use std::borrow::Cow;
use std::ffi::{OsStr, OsString};
use std::fs::File;
use std::io::{self, ErrorKind};
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use cap_fs_ext::{DirExt, FollowSymlinks, OpenOptionsFollowExt, OpenOptionsSyncExt};
use cap_std::ambient_authority;
use cap_std::fs::{Dir, Metadata, OpenOptions, OpenOptionsExt};

use super::version::{Mode, Stamp, Version};
use super::walk;
use crate::digest::Digest;
use crate::repo_path::{self, RepoPath};

/// How names that are not UTF-8 are written on disk. See [`repo_path`].
#[derive(Clone, Copy)]
pub enum Spelling {
    Real,
    Encoded,
}

impl Spelling {
    fn on_disk(self, name: &str) -> Cow<'_, OsStr> {
        match self {
            Self::Real if !name.is_ascii() => {
                OsString::from_vec(repo_path::decode(name).into_owned()).into()
            }
            _ => OsStr::new(name).into(),
        }
    }
}

pub struct Tree {
    root: Dir,
    spelling: Spelling,
    /// Paths mostly come in order, so the directory used last is likely to be used next.
    recent: Option<(String, Dir)>,
}

/// A path whose parent is a file or a symlink does not exist, as far as a tree is concerned.
fn is_absence(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory)
        || error.raw_os_error() == Some(libc::ELOOP)
}

impl Tree {
    pub fn open(path: &Path, spelling: Spelling) -> io::Result<Self> {
        let root = Dir::open_ambient_dir(path, ambient_authority())?;
        Ok(Self {
            root,
            spelling,
            recent: None,
        })
    }

    pub fn root(&self) -> &Dir {
        &self.root
    }

    /// Call after anything else has changed the directories.
    pub fn forget_handles(&mut self) {
        self.recent = None;
    }

    /// The directory that holds `path`, and the name in it.
    fn locate<'a>(
        &mut self,
        path: &'a RepoPath,
        create: bool,
    ) -> io::Result<(&Dir, Cow<'a, OsStr>)> {
        let wanted = path.directory();
        if wanted.is_empty()
            || self
                .recent
                .as_ref()
                .is_none_or(|(recent, _)| recent != wanted)
        {
            self.recent = None;
            let mut reached = None;
            for name in wanted.split_terminator('/') {
                let (parent, name) = (
                    reached.as_ref().unwrap_or(&self.root),
                    self.spelling.on_disk(name),
                );
                reached = Some(match parent.open_dir_nofollow(&name) {
                    Err(error) if create && error.kind() == ErrorKind::NotFound => {
                        parent.create_dir(&name)?;
                        parent.open_dir_nofollow(&name)?
                    }
                    opened => opened?,
                });
            }
            self.recent = reached.map(|directory| (wanted.to_owned(), directory));
        }
        let directory = self
            .recent
            .as_ref()
            .map_or(&self.root, |(_, directory)| directory);
        Ok((directory, self.spelling.on_disk(path.name())))
    }

    pub fn metadata(&mut self, path: &RepoPath) -> io::Result<Option<Metadata>> {
        match self
            .locate(path, false)
            .and_then(|(directory, name)| directory.symlink_metadata(name))
        {
            Err(error) if is_absence(&error) => Ok(None),
            found => found.map(Some),
        }
    }

    /// Whether nothing but directories, or nothing at all, lies on the way to `path`.
    pub fn has_way_to(&mut self, path: &RepoPath) -> bool {
        self.locate(path, false)
            .err()
            .is_none_or(|error| error.kind() == ErrorKind::NotFound)
    }

    pub fn open_file(&mut self, path: &RepoPath) -> io::Result<(File, Metadata)> {
        let (directory, name) = self.locate(path, false)?;
        let mut options = OpenOptions::new();
        // Without `nonblock`, a FIFO would hang the host.
        options.read(true).follow(FollowSymlinks::No).nonblock(true);
        let file = directory.open_with(name, &options)?;
        let metadata = file.metadata()?;
        if !metadata.is_file() {
            return Err(io::Error::other("it is not a regular file"));
        }
        Ok((file.into_std(), metadata))
    }

    pub fn open_directory(&mut self, path: &RepoPath) -> io::Result<Dir> {
        let (directory, name) = self.locate(path, false)?;
        directory.open_dir_nofollow(name)
    }

    pub fn link_target(&mut self, path: &RepoPath) -> io::Result<String> {
        let spelling = self.spelling;
        let (directory, name) = self.locate(path, false)?;
        let target = directory.read_link_contents(name)?;
        Ok(match (spelling, target.to_str()) {
            (Spelling::Encoded, Some(text)) => repo_path::encode(&repo_path::decode(text)),
            _ => repo_path::encode(target.as_os_str().as_bytes()),
        })
    }

    /// What is at `path`. `read` is given a regular file, and returns its digest.
    pub fn version(
        &mut self,
        path: &RepoPath,
        read: impl FnOnce(File) -> io::Result<Digest>,
    ) -> io::Result<Option<(Version, Stamp)>> {
        let Some(mut metadata) = self.metadata(path)? else {
            return Ok(None);
        };
        let version = if metadata.is_file() {
            let file;
            (file, metadata) = self.open_file(path)?;
            Version::File {
                digest: read(file)?,
                mode: Mode::of(&metadata),
            }
        } else if metadata.is_symlink() {
            Version::Symlink {
                target: self.link_target(path)?,
            }
        } else if metadata.is_dir() {
            Version::Directory
        } else {
            Version::Special
        };
        Ok(Some((version, Stamp::of(&metadata))))
    }

    pub fn create_file(&mut self, path: &RepoPath, mode: Mode) -> io::Result<File> {
        let (directory, name) = self.locate(path, true)?;
        let mut options = OpenOptions::new();
        options.write(true).create_new(true).mode(mode.0);
        Ok(directory.open_with(name, &options)?.into_std())
    }

    pub fn create_private_file(&mut self, path: &RepoPath) -> io::Result<File> {
        self.create_file(path, Mode(0o600))
    }

    pub fn create_symlink(&mut self, path: &RepoPath, target: &str) -> io::Result<()> {
        let target = self.spelling.on_disk(target);
        let (directory, name) = self.locate(path, true)?;
        directory.symlink_contents(target, name)
    }

    pub fn create_directory(&mut self, path: &RepoPath) -> io::Result<()> {
        let (directory, name) = self.locate(path, true)?;
        match directory.create_dir(&name) {
            Err(_)
                if directory
                    .symlink_metadata(&name)
                    .is_ok_and(|found| found.is_dir()) =>
            {
                Ok(())
            }
            created => created,
        }
    }

    /// Puts a file in place in one step. It keeps the permissions of the file that it replaces.
    pub fn replace_file(
        &mut self,
        path: &RepoPath,
        mode: Mode,
        mut content: File,
    ) -> io::Result<()> {
        let (directory, name) = self.locate(path, true)?;
        let mut temporary = cap_tempfile::TempFile::new(directory)?;
        let mode = match directory.symlink_metadata(&name) {
            Ok(old) if old.is_file() => Mode::of(&old),
            _ => Mode(Mode::of(&temporary.as_file().metadata()?).0 & mode.0),
        }
        .with_execute(mode.is_executable());
        let permissions = std::fs::Permissions::from_mode(mode.0);
        temporary
            .as_file()
            .set_permissions(cap_std::fs::Permissions::from_std(permissions))?;
        io::copy(&mut content, &mut temporary)?;
        temporary.replace(name)
    }

    /// Removes a file, a link or an empty directory.
    pub fn remove_one(&mut self, path: &RepoPath) -> io::Result<()> {
        let (directory, name) = self.locate(path, false)?;
        if directory.symlink_metadata(&name)?.is_dir() {
            directory.remove_dir(name)
        } else {
            directory.remove_file(name)
        }
    }

    /// Removes `path`, if it exists, and all below it. Only for trees that pinfold owns.
    pub fn remove_all(&mut self, path: &RepoPath) -> io::Result<()> {
        match self
            .locate(path, false)
            .and_then(|(directory, name)| walk::remove_in(directory, &name))
        {
            Err(error) if is_absence(&error) => Ok(()),
            removed => removed,
        }
    }

    pub fn move_to(&mut self, other: &mut Self, path: &RepoPath) -> io::Result<()> {
        let (from, name) = self.locate(path, false)?;
        from.rename(&name, other.locate(path, true)?.0, &name)
    }
}

pub fn digest_of(file: File) -> io::Result<Digest> {
    Digest::while_copying(file, io::sink())
}
