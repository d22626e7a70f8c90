//! The small scripts that stand in git's hooks directory.

use std::ffi::OsString;
use std::io::Read;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use crate::dirs;
use crate::workflow::{About, Hook};

const HEADER: &str = "#!/bin/sh\n# Written by `pinfold install`. `pinfold uninstall` removes it.\n";

/// Hooks of the receiving side. A global hooks directory would silence those of every local remote.
pub const RECEIVING_HOOKS: [&str; 5] = [
    "pre-receive",
    "update",
    "proc-receive",
    "post-receive",
    "post-update",
];

pub fn is_shim(path: &Path) -> bool {
    let mut start = [0; HEADER.len()];
    dirs::open_regular(path)
        .and_then(|mut file| file.read_exact(&mut start))
        .is_ok()
        && start == HEADER.as_bytes()
}

/// Where a hook that was at `path` is kept.
pub fn kept_beside(path: &Path) -> PathBuf {
    let mut name = OsString::from(path);
    name.push(".before-pinfold");
    name.into()
}

/// A pinfold found on `PATH` counts only if the repository cannot have put it there.
pub fn for_hook(hook: Hook, pinfold: &Path) -> Vec<u8> {
    let name = hook.name;
    let quoted: Vec<_> = pinfold
        .as_os_str()
        .as_bytes()
        .split(|byte| *byte == b'\'')
        .collect();
    // Failing these would stop every git command, or spoil one that has succeeded.
    let is_gate = hook.about != About::News && name != "reference-transaction";
    let last_line = if is_gate {
        r#"[ "$PINFOLD" = 0 ] || [ ! -e pinfold.toml ]"#
    } else {
        "exit 0"
    };
    let rest = format!(
        r#"'
if [ ! -x "$pinfold" ]; then
    pinfold=$(command -v pinfold)
    case $pinfold in "$PWD"/* | [!/]*) pinfold= ;; esac
fi
[ -z "$pinfold" ] || exec "$pinfold" hook --shim "$0" {name} -- "$@"
echo "pinfold was not found, so no {name} hook has run. Put it on PATH or run 'pinfold install' again; PINFOLD=0 goes on without it." >&2
{last_line}
"#
    );
    [
        HEADER.as_bytes(),
        b"pinfold='",
        &quoted.join(br"'\''".as_slice()),
        rest.as_bytes(),
    ]
    .concat()
}

pub fn for_receiving_hook(name: &str) -> Vec<u8> {
    format!("{HEADER}own=${{GIT_DIR:-.}}/hooks/{name}\n[ ! -x \"$own\" ] || exec \"$own\" \"$@\"\n")
        .into_bytes()
}
