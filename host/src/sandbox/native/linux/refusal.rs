//! What the supervisor and the proxy refuse, and the one place where that is put into words.

use std::ffi::OsString;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use crate::dirs::UserDirs;
use crate::network::HostPattern;
use crate::record::Denial;
use crate::text;

/// How many are kept from each source, so that a tool cannot fill memory with them.
pub const MOST_REFUSALS: usize = 32;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Refusal {
    Read(OsString),
    Write(OsString),
    /// Names the directory.
    Create(OsString),
    Metadata(OsString),
    Unwritable(OsString),
    Host(String, u16),
    PrivateAddress(String, SocketAddr),
    Address(SocketAddr),
    OwnLoopback(SocketAddr),
    Datagrams,
    Listen,
    LocalSocket(OsString),
    Process,
}

impl Refusal {
    /// A path in the `repository` is refused only if the job works in a copy of it.
    pub fn denial(&self, user: &UserDirs, repository: &[PathBuf]) -> Denial {
        let file = |verb: &str, key: &str, path: &OsString| {
            let tried = format!("{verb} {}", shown(path, user));
            if repository
                .iter()
                .any(|root| Path::new(path).starts_with(root))
            {
                return (tried, "the job works in a copy of the repository", None);
            }
            let rule = match key {
                "read" => "a tool reads only the job's files, the system and toolchains",
                _ => "a tool changes only the job's own files",
            };
            (tried, rule, allow_path(key, Path::new(path), user))
        };
        let (tried, rule, allow) = match self {
            Self::Read(path) => file("read", "read", path),
            Self::Write(path) => file("write", "write", path),
            Self::Create(path) => file("create a file in", "write", path),
            Self::Metadata(path) => file("change the mode, owner or times of", "write", path),
            Self::Unwritable(path) => (
                format!("change {}", shown(path, user)),
                "this path stays read-only inside the writable tree",
                None,
            ),
            Self::Host(host, port) => (
                format!("connect to {host}:{port}"),
                "a tool reaches only the hosts in allow.net",
                allow_host(&format!("{host}:{port}")),
            ),
            Self::PrivateAddress(host, address) => (
                format!("connect to {host} at {address}"),
                "a private address needs a grant of its own",
                allow_host(&address.to_string()),
            ),
            Self::Address(address) => (
                format!("connect to {address}"),
                "a tool reaches only the hosts in allow.net",
                allow_host(&address.to_string()),
            ),
            Self::OwnLoopback(address) => (
                format!("connect to {address}"),
                Denial::OWN_LOOPBACK,
                allow_host(&address.to_string()),
            ),
            Self::Datagrams => (
                "look up a name or use UDP".to_owned(),
                "a tool reaches the network only through the proxy in HTTPS_PROXY",
                None,
            ),
            Self::Listen => (
                "listen on a port or an abstract socket".to_owned(),
                "that needs a network namespace, and this job has none",
                None,
            ),
            Self::LocalSocket(path) => (
                format!("connect to the socket {}", shown(path, user)),
                "a tool reaches only the sockets that its job listens on",
                None,
            ),
            Self::Process => (
                "signal or adjust another process".to_owned(),
                "a tool reaches only its job's processes",
                None,
            ),
        };
        Denial {
            tried: text::inert(&tried).into_owned(),
            rule: rule.to_owned(),
            allow,
        }
    }
}

fn shown(path: impl AsRef<Path>, user: &UserDirs) -> String {
    let path = path.as_ref();
    let home = user.home.as_ref();
    match home.and_then(|home| path.strip_prefix(home).ok()) {
        Some(inside) => format!("~/{}", inside.display()),
        None => path.display().to_string(),
    }
}

/// No line is offered for what no grant opens, or for a name that cannot be pasted as it is.
fn allow_path(key: &str, path: &Path, user: &UserDirs) -> Option<String> {
    let is_grantable = path.is_absolute()
        && !user.private().any(|private| private.starts_with(path))
        && !user.own().iter().any(|own| path.starts_with(own))
        && !path.to_str()?.contains(text::is_unsafe);
    let quoted = shown(path, user).replace('\\', r"\\").replace('"', "\\\"");
    is_grantable.then(|| format!("allow.{key} = [\"{quoted}\"]"))
}

fn allow_host(authority: &str) -> Option<String> {
    // A tool must not get a wildcard suggested by asking for one.
    let pattern: HostPattern = authority
        .parse()
        .ok()
        .filter(|_| !authority.contains('*'))?;
    Some(format!("allow.net = [\"{pattern}\"]"))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn denial(refusal: Refusal) -> Denial {
        refusal.denial(
            &UserDirs {
                home: Some("/home/u".into()),
                config: "/home/u/.config/pinfold".into(),
                state: "/home/u/.local/state/pinfold".into(),
                cache: "/home/u/.cache/pinfold".into(),
            },
            &["/home/u/tree".into()],
        )
    }

    #[test]
    fn a_name_cannot_add_to_the_line_or_drive_the_terminal() {
        let line = denial(Refusal::Read(r#"/home/u/a", "b"#.into())).allow;
        assert_eq!(line.unwrap(), r#"allow.read = ["~/a\", \"b"]"#);
        for refusal in [
            Refusal::Read("/tmp/\x1b[2J".into()),
            Refusal::Host("\x1b[2J".into(), 443),
            Refusal::Host("*.test".into(), 443),
        ] {
            let denial = denial(refusal);
            assert!(!denial.tried.contains('\x1b'));
            assert_eq!(denial.allow, None);
        }
    }

    #[test]
    fn no_line_is_offered_for_what_stays_closed() {
        for path in [
            "/home/u",
            "/home",
            "/home/u/.config/pinfold/trust",
            "/home/u/tree/.env",
        ] {
            assert_eq!(denial(Refusal::Write(path.into())).allow, None, "{path}");
        }
    }
}
