//! The readers for the files of a plugin's own project: `plugin.toml` and `case.toml`.

mod blueprint;
mod case;

use std::path::Path;

use anyhow::{Context, Result};

pub use blueprint::read_blueprint;
pub use case::read_case;

use super::node::Item;
use super::{Parsed, bytes_of, parse_toml};
use crate::dirs;

/// Errors quote the file, so no link may lead out of the project.
fn read<T>(
    project: &Path,
    file: &Path,
    lower: impl FnOnce(Item<'_>) -> Option<T>,
) -> Result<Parsed<T>> {
    let name = project.join(file).display().to_string();
    let read = || {
        let bytes = bytes_of(dirs::open_regular_below(
            &Path::new(".").join(project),
            file,
        )?)?;
        parse_toml(&bytes, name.clone(), lower)
    };
    read().with_context(|| format!("cannot read {name}"))
}

fn texts(item: Option<Item<'_>>) -> Vec<String> {
    let items = item.into_iter().flat_map(Item::each);
    items.filter_map(Item::scalar).collect()
}
