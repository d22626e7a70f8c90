//! The interpreter's file system: the job's preopens, and a `/bin` that holds the built-in tools.

use std::fs;
use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use bashkit::{
    DirEntry, FileSystem, FileSystemExt, FileType, Metadata, Result, async_trait, normalize_path,
};

use crate::host::{self, Attempt, Mode};

pub struct Files;

/// Runs `operation` on the normalised path. WASI follows no link from one preopen into another,
/// as the links to dependency directories do, so after a failure the host is asked where it leads.
fn through_links<T>(path: &Path, operation: impl Fn(&Path) -> io::Result<T>) -> io::Result<T> {
    let path = normalize_path(path);
    operation(&path).or_else(|error| match error.kind() {
        ErrorKind::PermissionDenied => {
            host::resolve(&path).map_or(Err(error), |real| operation(&real))
        }
        _ => Err(error),
    })
}

/// As [`through_links`], and words a failure as Linux would.
fn attempt<T>(kind: Attempt, path: &Path, operation: impl Fn(&Path) -> io::Result<T>) -> Result<T> {
    through_links(path, operation).map_err(|error| {
        if host::failed(kind, &normalize_path(path)) {
            io::Error::new(ErrorKind::PermissionDenied, "Permission denied").into()
        } else {
            error.into()
        }
    })
}

/// `/bin/sh` and `/usr/bin/env` are written into scripts everywhere, so they have to exist.
fn tool_stub(path: &Path) -> Option<String> {
    let name = path.file_name()?.to_str()?;
    let in_bin = matches!(path.parent()?.to_str()?, "/bin" | "/usr/bin");
    (in_bin && bashkit::pinfold::is_linked(name))
        .then(|| format!("#!/bin/sh\n# bashkit builtin: {name}\n"))
}

fn describe(path: &Path, found: io::Result<fs::Metadata>) -> Result<Metadata> {
    let invented = |file_type| Metadata {
        file_type,
        mode: 0o555,
        ..Metadata::default()
    };
    let found = match found {
        Ok(found) => found,
        Err(_) if tool_stub(path).is_some() => return Ok(invented(FileType::File)),
        Err(_) if path == Path::new("/dev/null") => {
            return Ok(Metadata {
                mode: 0o666,
                ..Metadata::default()
            });
        }
        Err(error) => {
            return match host::mode(path) {
                Mode::Passage => Ok(invented(FileType::Directory)),
                Mode::Tool => Ok(invented(FileType::File)),
                Mode::Bits(_) | Mode::Unknown => Err(error.into()),
            };
        }
    };
    let file_type = if found.is_dir() {
        FileType::Directory
    } else if found.is_symlink() {
        FileType::Symlink
    } else {
        FileType::File
    };
    let modified = found.modified().unwrap_or(SystemTime::UNIX_EPOCH);
    Ok(Metadata {
        file_type,
        size: found.len(),
        mode: match (file_type, host::mode(path)) {
            (FileType::Symlink, _) => 0o777,
            (_, Mode::Bits(bits)) => bits,
            _ => 0o644,
        },
        modified,
        created: modified,
    })
}

fn write(path: &Path, content: &[u8], options: &mut fs::OpenOptions) -> Result<()> {
    if path == Path::new("/dev/null") {
        return Ok(());
    }
    options.create(true);
    attempt(Attempt::Write, path, |path| {
        options.open(path)?.write_all(content)
    })
}

impl FileSystemExt for Files {}

#[async_trait]
impl FileSystem for Files {
    async fn read_file(&self, path: &Path) -> Result<Vec<u8>> {
        if path == Path::new("/dev/null") {
            return Ok(Vec::new());
        }
        if let Some(stub) = tool_stub(path) {
            return Ok(stub.into_bytes());
        }
        attempt(Attempt::Read, path, |path| {
            if path.is_dir() {
                return Err(io::Error::new(ErrorKind::IsADirectory, "Is a directory"));
            }
            fs::read(path)
        })
    }

    async fn write_file(&self, path: &Path, content: &[u8]) -> Result<()> {
        write(
            path,
            content,
            fs::File::options().write(true).truncate(true),
        )
    }

    async fn append_file(&self, path: &Path, content: &[u8]) -> Result<()> {
        write(path, content, fs::File::options().append(true))
    }

    async fn mkdir(&self, path: &Path, recursive: bool) -> Result<()> {
        attempt(Attempt::Write, path, |path| {
            fs::DirBuilder::new().recursive(recursive).create(path)
        })
    }

    async fn remove(&self, path: &Path, recursive: bool) -> Result<()> {
        attempt(Attempt::Write, path, |path| {
            match (fs::symlink_metadata(path)?.is_dir(), recursive) {
                (true, true) => fs::remove_dir_all(path),
                (true, false) => fs::remove_dir(path),
                (false, _) => fs::remove_file(path),
            }
        })
    }

    async fn stat(&self, path: &Path) -> Result<Metadata> {
        let path = normalize_path(path);
        describe(&path, through_links(&path, |path| fs::metadata(path)))
    }

    async fn lstat(&self, path: &Path) -> Result<Metadata> {
        let path = normalize_path(path);
        describe(
            &path,
            through_links(&path, |path| fs::symlink_metadata(path)),
        )
    }

    async fn read_dir(&self, path: &Path) -> Result<Vec<DirEntry>> {
        let found = attempt(Attempt::Read, path, |path| {
            fs::read_dir(path)?.collect::<io::Result<Vec<_>>>()
        })?;
        let mut entries = Vec::with_capacity(found.len());
        for entry in found {
            entries.push(DirEntry {
                name: entry.file_name().to_string_lossy().into_owned(),
                metadata: describe(&entry.path(), entry.metadata())?,
            });
        }
        entries.sort_by(|a, b| a.name.cmp(&b.name));
        Ok(entries)
    }

    async fn exists(&self, path: &Path) -> Result<bool> {
        Ok(self.stat(path).await.is_ok())
    }

    async fn rename(&self, from: &Path, to: &Path) -> Result<()> {
        let from = normalize_path(from);
        attempt(Attempt::Write, to, |to| {
            match fs::rename(&from, to) {
                // Scratch and the work tree may be on different file systems.
                Err(error) if error.kind() == ErrorKind::CrossesDevices && from.is_file() => {
                    fs::write(to, fs::read(&from)?)?;
                    fs::remove_file(&from)
                }
                other => other,
            }
        })
    }

    async fn copy(&self, from: &Path, to: &Path) -> Result<()> {
        let content = self.read_file(from).await?;
        let is_new = !self.exists(to).await?;
        self.write_file(to, &content).await?;
        if is_new && let Mode::Bits(bits) = host::mode(&normalize_path(from)) {
            self.chmod(to, bits).await?;
        }
        Ok(())
    }

    async fn symlink(&self, target: &Path, link: &Path) -> Result<()> {
        // The only way to make a link on WASI in stable Rust.
        #[expect(deprecated)]
        attempt(Attempt::Write, link, |link| fs::soft_link(target, link))
    }

    async fn read_link(&self, path: &Path) -> Result<PathBuf> {
        Ok(fs::read_link(normalize_path(path))?)
    }

    async fn chmod(&self, path: &Path, mode: u32) -> Result<()> {
        attempt(Attempt::Write, path, |path| {
            fs::metadata(path)?;
            host::set_mode(path, mode)
                .then_some(())
                .ok_or_else(|| ErrorKind::PermissionDenied.into())
        })
    }

    async fn set_modified_time(&self, path: &Path, time: SystemTime) -> Result<()> {
        attempt(Attempt::Write, path, |path| {
            let is_file = !path.is_dir();
            let opened = fs::File::options().read(true).write(is_file).open(path)?;
            // Some versions of wasi-libc refuse to set one time and leave the other.
            opened.set_times(fs::FileTimes::new().set_modified(time).set_accessed(time))
        })
    }
}
