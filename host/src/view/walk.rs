//! Walks, measures and removes directory trees that a job may have shaped to be awkward.

use std::ffi::OsStr;
use std::io::{self, ErrorKind};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use cap_fs_ext::DirExt;
use cap_std::ambient_authority;
use cap_std::fs::{Dir, Metadata, MetadataExt, Permissions, PermissionsExt};

const DEEPEST: usize = 200;

/// Whose tree is walked.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Owner {
    /// A directory that a job has locked is unlocked, so that nothing can hide in it.
    Pinfold,
    /// A directory that cannot be read is passed over.
    User,
}

/// Calls `visit` with each path below `root`, parents first. It returns whether to go inside.
/// Entries that vanish meanwhile are passed over.
pub fn walk(
    root: &Dir,
    owner: Owner,
    mut visit: impl FnMut(&[u8], &Metadata) -> bool,
) -> io::Result<()> {
    let mut path = Vec::new();
    let mut open = vec![(root.try_clone()?, root.entries()?, 0)];
    while let Some((directory, entries, prefix_length)) = open.last_mut() {
        let Some(entry) = entries.next() else {
            open.pop();
            continue;
        };
        let mut step = || {
            let entry = entry
                .as_ref()
                .map_err(|error| io::Error::from(error.kind()))?;
            let (name, metadata) = (entry.file_name(), entry.metadata()?);
            path.truncate(*prefix_length);
            path.extend(name.as_bytes());
            if !(visit(&path, &metadata) && metadata.is_dir()) {
                return Ok(None);
            }
            if owner == Owner::Pinfold && metadata.mode() & 0o500 != 0o500 {
                unlock(directory, &name)?;
            }
            let inner = directory.open_dir_nofollow(&name)?;
            path.push(b'/');
            let entries = inner.entries()?;
            io::Result::Ok(Some((inner, entries, path.len())))
        };
        match step() {
            Ok(Some(_)) if open.len() > DEEPEST => {
                return Err(io::Error::other(format!(
                    "directories are nested more than {DEEPEST} deep"
                )));
            }
            Ok(inner) => open.extend(inner),
            Err(error)
                if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) => {}
            Err(error) if error.kind() == ErrorKind::PermissionDenied && owner == Owner::User => {}
            Err(error) => return Err(error),
        }
    }
    Ok(())
}

fn unlock(parent: &Dir, name: &OsStr) -> io::Result<()> {
    parent.set_permissions(name, Permissions::from_mode(0o700))
}

/// Bytes in use below `path`. A sparse file counts in full and any entry as a block, so that
/// neither holes nor countless empty files are free.
pub fn disk_usage(path: &Path, is_users: bool) -> io::Result<u64> {
    let root = match Dir::open_ambient_dir(path, ambient_authority()) {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(0),
        opened => opened?,
    };
    let mut total = 0_u64;
    walk(
        &root,
        if is_users {
            Owner::User
        } else {
            Owner::Pinfold
        },
        |_, metadata| {
            total = total.saturating_add(space_for(metadata.len().max(metadata.blocks() * 512)));
            true
        },
    )?;
    Ok(total)
}

pub fn space_for(length: u64) -> u64 {
    length.max(1).next_multiple_of(4096)
}

/// Removes `path`, if it exists, and all below it.
pub fn remove_tree(path: &Path) -> io::Result<()> {
    let (parent, name) = path
        .parent()
        .zip(path.file_name())
        .ok_or(ErrorKind::InvalidInput)?;
    match Dir::open_ambient_dir(parent, ambient_authority())
        .and_then(|parent| remove_in(&parent, name))
    {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(()),
        removed => removed,
    }
}

pub fn remove_in(parent: &Dir, name: &OsStr) -> io::Result<()> {
    if !parent.symlink_metadata(name)?.is_dir() {
        return parent.remove_file(name);
    }
    unlock(parent, name)?;
    let top = parent.open_dir_nofollow(name)?;
    while empty(&top, &top, 0)? {}
    parent.remove_dir(name)
}

/// Directories that lie too deep are moved to `top` for another pass, which bounds the recursion.
/// Returns whether any were.
fn empty(directory: &Dir, top: &Dir, depth: usize) -> io::Result<bool> {
    let mut has_moved = false;
    for entry in directory.entries()?.collect::<io::Result<Vec<_>>>()? {
        let (name, metadata) = (entry.file_name(), entry.metadata()?);
        if !metadata.is_dir() {
            directory.remove_file(name)?;
            continue;
        }
        if metadata.mode() & 0o700 != 0o700 {
            unlock(directory, &name)?;
        }
        if depth < 32 {
            has_moved |= empty(&directory.open_dir_nofollow(&name)?, top, depth + 1)?;
            directory.remove_dir(name)?;
        } else {
            directory.rename(name, top, crate::record::RunId::generate().0)?;
            has_moved = true;
        }
    }
    Ok(has_moved)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_tree_too_deep_to_measure_is_an_error_and_can_still_be_removed() {
        let temporary = tempfile::tempdir().unwrap();
        let top = temporary.path().join("top");
        std::fs::create_dir(&top).unwrap();
        let mut directory = Dir::open_ambient_dir(&top, ambient_authority()).unwrap();
        for _ in 0..3000 {
            directory.create_dir("deeper").unwrap();
            directory = directory.open_dir("deeper").unwrap();
        }
        assert!(
            disk_usage(&top, false)
                .unwrap_err()
                .to_string()
                .contains("nested")
        );
        remove_tree(&top).unwrap();
        assert!(!top.exists());
    }
}
