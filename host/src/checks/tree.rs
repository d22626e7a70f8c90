//! File access below a root directory that never follows a symlink.
//!
//! Each component is opened relative to the one before with `O_NOFOLLOW`, so a link that appears
//! during the run cannot redirect a read or a fix either.

use std::fs::File;
use std::io::{self, ErrorKind, Read, Write};
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::path::{Path, PathBuf};

use rustix::fs::{Mode, OFlags, openat};
use rustix::io::Errno;

/// The largest file that a check reads or writes.
pub const MAX_FILE_SIZE: usize = 128 << 20;

/// Opening a FIFO must not wait for a writer. A sandbox holds none.
#[cfg(unix)]
const NO_WAITING: OFlags = OFlags::NONBLOCK;
#[cfg(not(unix))]
const NO_WAITING: OFlags = OFlags::empty();

pub struct Tree {
    root_path: PathBuf,
    root: Option<File>,
    /// The directories on the way to the last file. Paths come sorted, so most are used again.
    trail: Vec<(String, OwnedFd)>,
}

impl Tree {
    pub fn new(root: &Path) -> Self {
        Self {
            root_path: root.to_owned(),
            root: None,
            trail: Vec::new(),
        }
    }

    /// The content of a regular file, or `None` for any other kind of entry.
    pub fn read<'b>(
        &mut self,
        path: &str,
        buffer: &'b mut Vec<u8>,
    ) -> io::Result<Option<&'b [u8]>> {
        let Some((mut file, size)) = self.open(path)? else {
            return Ok(None);
        };
        let size = usize::try_from(size)
            .ok()
            .filter(|&size| size <= MAX_FILE_SIZE)
            .ok_or_else(|| {
                io::Error::other(format!(
                    "it is over the limit of {} MiB; exclude it",
                    MAX_FILE_SIZE >> 20
                ))
            })?;
        // The buffer only grows, so that it is zeroed once and not for each file.
        if buffer.len() <= size {
            buffer.try_reserve_exact(size + 1 - buffer.len())?;
            buffer.resize(size + 1, 0);
        }
        // Asking for one byte more shows in a single call that the file ends where it should.
        let mut filled = 0;
        loop {
            match file.read(&mut buffer[filled..=size]) {
                Ok(count) if filled + count == size => return Ok(Some(&buffer[..size])),
                Ok(count) if count > 0 && filled + count < size => filled += count,
                Ok(_) => return Err(io::Error::other("it changed while it was being read")),
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
    }

    /// At most `limit` bytes from the start of a regular file.
    pub fn read_start(&mut self, path: &str, limit: usize) -> io::Result<Option<Vec<u8>>> {
        let Some((file, _)) = self.open(path)? else {
            return Ok(None);
        };
        let mut start = Vec::with_capacity(limit);
        file.take(limit as u64).read_to_end(&mut start)?;
        Ok(Some(start))
    }

    /// The size of a regular file.
    pub fn size(&mut self, path: &str) -> io::Result<Option<u64>> {
        Ok(self.open(path)?.map(|(_, size)| size))
    }

    /// Swaps in new content by a rename, so that a kill at any moment leaves one version whole.
    #[cfg(unix)]
    pub fn replace(&mut self, path: &str, content: &[u8]) -> io::Result<()> {
        use rustix::fs::{AtFlags, renameat, unlinkat};
        use std::hash::{BuildHasher, RandomState};
        use std::os::unix::fs::{MetadataExt, fchown};

        let (old, _) = self.open(path)?.ok_or(ErrorKind::NotFound)?;
        let old = old.metadata()?;
        let (directory, name) = self.parent(path)?;
        let temporary = format!(".pinfold-fix-{:016x}", RandomState::new().hash_one(path));
        let flags = OFlags::WRONLY | OFlags::CREATE | OFlags::EXCL | OFlags::CLOEXEC;
        let mut new = File::from(openat(
            directory,
            &temporary,
            flags,
            Mode::RUSR | Mode::WUSR,
        )?);
        // Only root may give a file away, and only root would otherwise take it from its owner.
        let _ = fchown(&new, Some(old.uid()), Some(old.gid()));
        new.write_all(content)
            .and_then(|()| new.set_permissions(old.permissions()))
            .and_then(|()| Ok(renameat(directory, &temporary, directory, name)?))
            .inspect_err(|_| {
                let _ = unlinkat(directory, &temporary, AtFlags::empty());
            })
    }

    /// Writes in place: WASI could not give a new file the old one's mode, and the sandbox's files
    /// are copies.
    #[cfg(not(unix))]
    pub fn replace(&mut self, path: &str, content: &[u8]) -> io::Result<()> {
        let (directory, name) = self.parent(path)?;
        let flags = OFlags::WRONLY | OFlags::TRUNC | OFlags::NOFOLLOW;
        File::from(openat(directory, name, flags, Mode::empty())?).write_all(content)
    }

    fn open(&mut self, path: &str) -> io::Result<Option<(File, u64)>> {
        let (directory, name) = self.parent(path)?;
        let flags = OFlags::RDONLY | OFlags::NOFOLLOW | OFlags::CLOEXEC | NO_WAITING;
        let file = match openat(directory, name, flags, Mode::empty()) {
            Ok(descriptor) => File::from(descriptor),
            Err(Errno::LOOP) => return Ok(None),
            Err(error) => return Err(error.into()),
        };
        let metadata = file.metadata()?;
        Ok(metadata.is_file().then_some((file, metadata.len())))
    }

    /// The directory that holds `path`, and the name in it.
    fn parent<'p>(&mut self, path: &'p str) -> io::Result<(BorrowedFd<'_>, &'p str)> {
        if path.split('/').any(|part| matches!(part, "" | "..")) {
            return Err(io::Error::other("it is not a path below the root"));
        }
        let root = match self.root.take() {
            Some(root) => root,
            None => File::open(&self.root_path)?,
        };
        let root = &*self.root.insert(root);
        let mut parts = path.split('/');
        let name = parts.next_back().unwrap_or(path);
        let shared = parts
            .clone()
            .zip(&self.trail)
            .take_while(|(part, (open, _))| part == open)
            .count();
        self.trail.truncate(shared);
        for part in parts.skip(shared) {
            let above = self
                .trail
                .last()
                .map_or(root.as_fd(), |(_, open)| open.as_fd());
            let flags = OFlags::RDONLY | OFlags::DIRECTORY | OFlags::NOFOLLOW | OFlags::CLOEXEC;
            let opened = openat(above, part, flags, Mode::empty())?;
            self.trail.push((part.to_owned(), opened));
        }
        Ok((
            self.trail
                .last()
                .map_or(root.as_fd(), |(_, open)| open.as_fd()),
            name,
        ))
    }
}
