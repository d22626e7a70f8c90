//! Finds the other repositories that a file names, and reads files of theirs.

use std::path::Path;

use anyhow::{Result, bail};

use super::Allowance;
use super::node::{Item, Node};
use super::sources::{Sources, bytes_of};
use crate::dirs;
use crate::packages::{Fetched, Shelf};
use crate::workflow::{Problems, Remote, Span};

/// With no `revision`, its default branch.
pub fn named(address: Item<'_>, revision: Option<Item<'_>>) -> Option<Remote> {
    let revision = revision.map_or(Some("HEAD".to_owned()), Item::scalar)?;
    let report = |help| address.error("this repository cannot be fetched", help);
    Remote::new(address.scalar()?, revision)
        .map_err(report)
        .ok()
}

/// Nothing if it is not fetched.
pub fn look_up(remote: &Remote, mention: Item<'_>, shelf: Option<&Shelf<'_>>) -> Option<Fetched> {
    let report = |error| mention.error(format!("cannot use {remote}"), format!("{error:#}"));
    shelf?.look_up(remote).map_err(report).ok()?
}

/// Its nodes are placed at `mention`, since the user cannot change that file.
pub fn read(fetched: &Fetched, path: &Path, mention: &Span, allowance: &Allowance) -> Result<Node> {
    let (bytes, problems) = (
        bytes_of(dirs::open_regular_below(&fetched.directory, path)?)?,
        Problems::default(),
    );
    allowance.take(bytes.len())?;
    let mut sources = Sources::new(path, String::new(), &fetched.directory, &problems);
    let span = sources.add(String::new(), &bytes)?;
    let Some(mut tree) = sources.parse(path, &span) else {
        bail!(
            "{}",
            problems
                .in_file_order()
                .first()
                .map_or("it is malformed", |problem| &problem.message)
        );
    };
    tree.place_at(mention);
    Ok(tree)
}
