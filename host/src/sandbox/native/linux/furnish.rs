//! Puts links and files into the private home.
//!
//! Earlier jobs may have left anything there, so only the launcher does this, once Landlock holds.

use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::{OpenOptionsExt, symlink};
use std::path::Path;

use rustix::fs::{Mode, OFlags, ResolveFlags, openat2};

use super::plan::Furnishing;

pub fn furnish(furnishing: &Furnishing) -> io::Result<()> {
    let (Furnishing::Link { at, .. } | Furnishing::Unlink { at } | Furnishing::Write { at, .. }) =
        furnishing;
    let at = Path::new(at);
    let parent = at.parent().ok_or(io::ErrorKind::InvalidInput)?;
    if !matches!(furnishing, Furnishing::Unlink { .. }) {
        fs::create_dir_all(parent)?;
    }
    // A linked parent is one of the user's own directories, which needs nothing.
    let no_links = ResolveFlags::NO_SYMLINKS;
    openat2(
        rustix::fs::CWD,
        parent,
        OFlags::PATH,
        Mode::empty(),
        no_links,
    )?;
    match (furnishing, fs::read_link(at).ok()) {
        (Furnishing::Link { to, .. }, Some(present)) if present == *to => return Ok(()),
        (_, Some(_)) => fs::remove_file(at)?,
        // What a tool made here while there was nothing to link to.
        (Furnishing::Link { .. }, None) if at.is_dir() => fs::remove_dir_all(at)?,
        (Furnishing::Link { .. }, None) if at.exists() => fs::remove_file(at)?,
        (_, None) => {}
    }
    match furnishing {
        Furnishing::Link { to, .. } => symlink(to, at),
        Furnishing::Unlink { .. } => Ok(()),
        Furnishing::Write { text, .. } => File::options()
            .write(true)
            .create(true)
            .truncate(true)
            // A FIFO in its place must not hang the start.
            .custom_flags(libc::O_NONBLOCK)
            .open(at)?
            .write_all(text.as_bytes()),
    }
}
