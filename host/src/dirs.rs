//! Where pinfold keeps its own files. No job is ever given one of these directories whole.

use std::env;
use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::{DirBuilderExt, MetadataExt, OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::time::{SystemTime, UNIX_EPOCH};

use anyhow::{Context, Result};
use cap_fs_ext::OpenOptionsSyncExt;

use crate::digest::Digest;

#[derive(Clone, Debug)]
pub struct UserDirs {
    pub home: Option<PathBuf>,
    pub config: PathBuf,
    pub state: PathBuf,
    pub cache: PathBuf,
}

impl UserDirs {
    pub fn from_environment() -> Result<Self> {
        let home = env::home_dir().filter(|home| home.is_absolute());
        // A relative directory would land inside the repository, so the XDG rules ignore it.
        let xdg = |variable: &str, default: &str| {
            env::var_os(variable)
                .map(PathBuf::from)
                .filter(|base| base.is_absolute())
                .or_else(|| home.as_ref().map(|home| home.join(default)))
                .map(|base| resolve(&base.join("pinfold")))
                .with_context(|| format!("no home directory is known; set HOME or {variable}"))
        };
        Ok(Self {
            config: xdg("XDG_CONFIG_HOME", ".config")?,
            state: xdg("XDG_STATE_HOME", ".local/state")?,
            cache: xdg("XDG_CACHE_HOME", ".cache")?,
            home: home.as_deref().map(resolve),
        })
    }

    pub fn own(&self) -> [&Path; 3] {
        [&self.config, &self.state, &self.cache]
    }

    /// Where a worker unpacks runs, and where a server checks out commits.
    pub fn copies(&self) -> [PathBuf; 2] {
        ["sites", "commits"].map(|name| self.cache.join(name))
    }

    /// Whether `root` is such a copy, which stands for a work tree and holds nothing of pinfold's.
    pub fn is_a_copy(&self, root: &Path) -> bool {
        let is_in = |home: &PathBuf| {
            root.strip_prefix(home)
                .is_ok_and(|rest| rest.iter().nth(1).is_some_and(|name| name == "tree"))
        };
        self.copies().iter().any(is_in)
    }

    /// The directories that a job must not be given along with something that holds them.
    pub fn private(&self) -> impl Iterator<Item = &Path> {
        self.home.as_deref().into_iter().chain(self.own())
    }
}

/// `path` with the symlinks resolved in as much of it as exists.
pub fn resolve(path: &Path) -> PathBuf {
    match (path.canonicalize(), path.parent(), path.file_name()) {
        (Ok(resolved), ..) => resolved,
        (_, Some(parent), Some(name)) => resolve(parent).join(name),
        _ => path.to_owned(),
    }
}

/// Names a directory, and not another that is later made in its place.
pub fn identity(directory: &Path) -> Result<Digest> {
    let found =
        fs::metadata(directory).with_context(|| format!("cannot open {}", directory.display()))?;
    let born = found
        .created()
        .ok()
        .and_then(|time| time.duration_since(UNIX_EPOCH).ok());
    let birth = format!("{} {}", found.ino(), born.unwrap_or_default().as_nanos());
    Ok(Digest::of_parts([
        directory.as_os_str().as_encoded_bytes(),
        birth.as_bytes(),
    ]))
}

/// Creates `path` and its parents, for the user alone.
pub fn create_private(path: &Path) -> Result<()> {
    let created = fs::DirBuilder::new()
        .recursive(true)
        .mode(0o700)
        .create(path);
    created.with_context(|| format!("cannot create {}", path.display()))
}

/// Opens a file to take an advisory lock on, which ends with the process.
pub fn lock_file(path: &Path) -> Result<File> {
    let opened = File::options().create(true).append(true).open(path);
    opened.with_context(|| format!("cannot open {}", path.display()))
}

/// The file at `path`, locked, unless another has the lock. Its holder may remove it.
pub fn try_claim(path: &Path) -> Result<Option<File>> {
    loop {
        let file = lock_file(path)?;
        match file.try_lock() {
            Ok(()) if is_same_file(&file, path) => return Ok(Some(file)),
            Ok(()) => {}
            Err(fs::TryLockError::WouldBlock) => return Ok(None),
            Err(fs::TryLockError::Error(error)) => {
                return Err(error).with_context(|| format!("cannot lock {}", path.display()));
            }
        }
    }
}

pub fn is_same_file(file: &File, path: &Path) -> bool {
    let number =
        |found: io::Result<fs::Metadata>| found.ok().map(|found| (found.dev(), found.ino()));
    number(file.metadata()).is_some_and(|own| Some(own) == number(path.metadata()))
}

/// Opens a file for reading. Anything else, such as a FIFO that would block, is an error.
pub fn open_regular(path: &Path) -> io::Result<File> {
    regular(
        File::options()
            .read(true)
            .custom_flags(libc::O_NONBLOCK)
            .open(path)?,
    )
}

/// As [`open_regular`], for a path whose links must not lead out of `root`.
pub fn open_regular_below(root: &Path, path: &Path) -> io::Result<File> {
    let root = cap_std::fs::Dir::open_ambient_dir(root, cap_std::ambient_authority())?;
    regular(
        root.open_with(
            path,
            cap_std::fs::OpenOptions::new().read(true).nonblock(true),
        )?
        .into_std(),
    )
}

fn regular(file: File) -> io::Result<File> {
    if file.metadata()?.is_file() {
        Ok(file)
    } else {
        Err(io::Error::other("it is not a regular file"))
    }
}

/// Replaces `path` in one step, with the new bytes safely on disk first.
pub fn replace_file(path: &Path, bytes: &[u8]) -> io::Result<()> {
    replace_with_mode(path, bytes, 0o600)
}

/// As [`replace_file`], for a file that is as readable as any other of the user's project.
pub fn replace_shared_file(path: &Path, bytes: &[u8]) -> io::Result<()> {
    replace_with_mode(path, bytes, 0o666)
}

fn replace_with_mode(path: &Path, bytes: &[u8], mode: u32) -> io::Result<()> {
    let mut file = tempfile::Builder::new()
        .permissions(fs::Permissions::from_mode(mode))
        .tempfile_in(path.parent().unwrap_or(Path::new(".")))?;
    file.write_all(bytes)?;
    file.as_file().sync_data()?;
    file.persist(path)?;
    Ok(())
}

/// What a directory holds; nothing if it cannot be read.
pub fn children(path: &Path) -> impl Iterator<Item = PathBuf> + use<> {
    let entries = fs::read_dir(path).into_iter().flatten().flatten();
    entries.map(|entry| entry.path())
}

/// The first of `owner`'s directories in `home` that nobody has, and the lock on it. Its path comes
/// back from run to run, and so do the views and caches that are kept by that.
pub fn claim_slot(home: &Path, owner: Digest) -> Result<(PathBuf, File)> {
    create_private(home)?;
    let mut number = 0;
    loop {
        let directory = home.join(format!("{}-{number}", owner.short()));
        if let Some(lock) = try_claim(&directory.with_extension("lock"))? {
            create_private(&directory)?;
            lock.set_modified(SystemTime::now())?;
            return Ok((directory, lock));
        }
        number += 1;
    }
}
