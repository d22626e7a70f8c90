//! Finds a module for each plugin that a KB Labs workflow calls. The file itself only names them.

use std::path::Path;

use crate::formats::foreign::table::Table;
use crate::formats::node::{Item, Node};
use crate::formats::sources::Sources;
use crate::workflow::FILE_NAME;

const DIRECTORIES: [&str; 3] = [".kb/plugins", "plugins", "tools"];

/// With the `[plugins]` of a `pinfold.toml` at the root, unless it has `plugins` of its own.
pub fn with_plugins(mut tree: Node, sources: &mut Sources<'_>) -> Node {
    if tree.get("plugins").is_none()
        && let Some(plugins) = sources
            .load(Path::new(FILE_NAME), &(0..0))
            .and_then(|own| own.get("plugins").cloned())
    {
        tree.merge(
            Table::at(&(0..0)).with("plugins", plugins).into(),
            &|_, _, _| {},
        );
    }
    tree
}

pub struct Plugins<'a> {
    declared: Option<Item<'a>>,
    pub sources: &'a Sources<'a>,
    pub used: Table,
}

impl<'a> Plugins<'a> {
    pub fn new(declared: Option<Item<'a>>, sources: &'a Sources<'a>) -> Self {
        Self {
            declared,
            sources,
            used: Table::at(&(0..0)),
        }
    }

    pub fn take_note(&mut self, name: &str, uses: Item<'_>) {
        if self.used.has(name) {
            return;
        }
        if let Some(declared) = self.declared.and_then(|plugins| plugins.peek(name)) {
            return self.used.set(name, declared);
        }
        // `@scope/name` is `name.wasm`.
        let [usual, others @ ..] = DIRECTORIES.map(|directory| {
            format!(
                "{directory}/{}.wasm",
                name.rsplit('/').next().unwrap_or(name)
            )
        });
        let found = [&usual]
            .into_iter()
            .chain(&others)
            .find(|path| self.sources.has(Path::new(path)));
        if found.is_none() {
            let help = format!("put it at {usual}, or name it under [plugins] in {FILE_NAME}");
            uses.problems.warning(
                &uses.node.span,
                format!("there is no module for the plugin `{name}`"),
                help,
            );
        }
        self.used.set(
            name,
            Table::at(&uses.node.span).with("path", found.unwrap_or(&usual).as_str()),
        );
    }
}
