//! Resolving, expanding and splitting paths before they become rules.

use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::path::{Component, Path, PathBuf};

use rustix::fs::{CWD, Mode, OFlags, ResolveFlags, openat2};
use rustix::io::Errno;

const MOST_SYMLINKS: usize = 40;

pub fn is_within(path: &Path, roots: &[PathBuf]) -> bool {
    roots.iter().any(|root| holds(root, path))
}

/// Whether `inner` is `outer` or lies in it. Both are resolved, so their bytes can be compared.
pub fn holds(outer: &Path, inner: &Path) -> bool {
    let outer = outer.as_os_str().as_bytes();
    let rest = inner.as_os_str().as_bytes().strip_prefix(outer);
    matches!(rest, Some([] | [b'/', ..])) || outer == b"/"
}

pub fn climbs(path: &Path) -> bool {
    path.components().any(|part| part == Component::ParentDir)
}

/// Where `path` leads, if it exists and no symlink on the way lies in an `untrusted` directory.
pub fn resolve(path: &Path, untrusted: &[PathBuf]) -> Option<PathBuf> {
    if !path.is_absolute() {
        return None;
    }
    // Most candidates are missing or hold no symlink, and one call tells.
    let flags = OFlags::PATH | OFlags::CLOEXEC;
    match openat2(CWD, path, flags, Mode::empty(), ResolveFlags::NO_SYMLINKS) {
        Ok(_) if !climbs(path) => return Some(path.components().collect()),
        Ok(_) => {}
        Err(Errno::LOOP) if path.exists() => {}
        Err(_) => return None,
    }
    let mut resolved = PathBuf::from("/");
    walk(&mut resolved, path, untrusted, &mut 0)?;
    Some(resolved)
}

fn walk(at: &mut PathBuf, path: &Path, untrusted: &[PathBuf], links: &mut usize) -> Option<()> {
    for component in path.components() {
        match component {
            Component::CurDir | Component::Prefix(_) => {}
            Component::RootDir => *at = PathBuf::from("/"),
            Component::ParentDir => drop(at.pop()),
            Component::Normal(name) => {
                at.push(name);
                if let Ok(target) = fs::read_link(&at) {
                    at.pop();
                    *links += 1;
                    if *links > MOST_SYMLINKS || is_within(at, untrusted) {
                        return None;
                    }
                    walk(at, &target, untrusted, links)?;
                }
            }
        }
    }
    Some(())
}

/// The paths that `pattern` may stand for below `base`. A name can end in `*`.
pub fn expand(base: &Path, pattern: &str) -> Vec<PathBuf> {
    let mut found = vec![base.to_owned()];
    for name in pattern.split('/').filter(|name| !name.is_empty()) {
        match name.strip_suffix('*') {
            Some(start) => {
                let entries = found.iter().flat_map(fs::read_dir).flatten().flatten();
                found = entries
                    .filter(|entry| entry.file_name().as_bytes().starts_with(start.as_bytes()))
                    .map(|entry| entry.path())
                    .collect();
            }
            None => found.iter_mut().for_each(|path| path.push(name)),
        }
    }
    found
}

/// Adds paths that cover `root` but for the `closed` paths in it. Landlock has no deny rule, so
/// a directory that holds a closed path is replaced by its other entries.
pub fn cover(root: PathBuf, closed: &[PathBuf], covering: &mut Vec<PathBuf>) {
    if closed.contains(&root) {
        return;
    }
    if !closed.iter().any(|path| holds(&root, path)) {
        covering.push(root);
        return;
    }
    for entry in fs::read_dir(root).into_iter().flatten().flatten() {
        if entry.file_type().is_ok_and(|kind| !kind.is_symlink()) {
            cover(entry.path(), closed, covering);
        }
    }
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::symlink;

    use super::*;

    fn tree(directories: &[&str]) -> (tempfile::TempDir, PathBuf) {
        let guard = tempfile::tempdir().unwrap();
        let root = guard.path().canonicalize().unwrap();
        for directory in directories {
            fs::create_dir_all(root.join(directory)).unwrap();
        }
        (guard, root)
    }

    #[test]
    fn only_symlinks_outside_the_repository_are_followed() {
        let (_guard, root) = tree(&["repository/real", "private"]);
        symlink("private", root.join("mine")).unwrap();
        symlink("../private", root.join("repository/theirs")).unwrap();
        symlink("repository/theirs", root.join("indirect")).unwrap();
        let untrusted = [root.join("repository")];
        let resolved = |path: &str| resolve(&root.join(path), &untrusted);
        assert_eq!(resolved("mine"), Some(root.join("private")));
        assert_eq!(
            resolved("repository/real"),
            Some(root.join("repository/real"))
        );
        for path in [
            "repository/theirs",
            "repository/theirs/..",
            "indirect",
            "absent",
        ] {
            assert_eq!(resolved(path), None, "{path}");
        }
    }

    #[test]
    fn a_closed_path_splits_the_directories_above_it() {
        let (_guard, root) = tree(&["bin", "etc/keys", "etc/fonts"]);
        symlink("etc/keys", root.join("shortcut")).unwrap();
        let mut covering = Vec::new();
        cover(root.clone(), &[root.join("etc/keys")], &mut covering);
        covering.sort();
        assert_eq!(covering, [root.join("bin"), root.join("etc/fonts")]);
    }

    #[test]
    fn a_star_stands_for_any_ending() {
        let (_guard, root) = tree(&["lib/python3.11", "lib/perl"]);
        let expected = [root.join("lib/python3.11/site")];
        assert_eq!(expand(&root, "lib/python*/site"), expected);
    }
}
