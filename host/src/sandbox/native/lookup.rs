//! Finds a command as a shell does. Finding one opens nothing to it.

use std::env;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use rustix::fs::{Access, access};

/// The executable that `name` stands for in `directory`, given the value of `PATH`.
///
/// Symlinks are kept, since shims and virtual environments go by the path that started them.
pub fn find_command(name: &OsStr, search_path: &OsStr, directory: &Path) -> Option<PathBuf> {
    let is_executable = |path: &PathBuf| path.is_file() && access(path, Access::EXEC_OK).is_ok();
    if name.as_bytes().contains(&b'/') {
        return Some(directory.join(name)).filter(is_executable);
    }
    env::split_paths(search_path)
        .map(|entry| directory.join(entry).join(name))
        .find(is_executable)
}

#[cfg(test)]
mod tests {
    use std::fs;
    use std::os::unix::fs::PermissionsExt;

    use super::*;

    #[test]
    fn the_first_executable_file_wins() {
        let root = tempfile::tempdir().unwrap();
        let root = root.path();
        fs::create_dir_all(root.join("folder/tool")).unwrap();
        for (entry, mode) in [("plain", 0o644), ("first", 0o755), ("second", 0o755)] {
            let tool = root.join(entry).join("tool");
            fs::create_dir(root.join(entry)).unwrap();
            fs::write(&tool, "").unwrap();
            fs::set_permissions(tool, fs::Permissions::from_mode(mode)).unwrap();
        }
        let find =
            |name: &str| find_command(name.as_ref(), "folder:plain:first:second".as_ref(), root);
        assert_eq!(find("tool"), Some(root.join("first/tool")));
        assert_eq!(find("second/tool"), Some(root.join("second/tool")));
        assert_eq!(find("plain/tool"), None);
        assert_eq!(find("other"), None);
    }
}
