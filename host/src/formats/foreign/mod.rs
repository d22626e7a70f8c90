//! The readers for other tools' files.
//!
//! Each translates its file into the tree of a `pinfold.toml`, whose nodes keep the positions of
//! the text that they came from. pinfold's own reader then checks that tree, and `import` prints
//! it. So another tool's file can do nothing that a `pinfold.toml` could not.

mod daft;
mod globs;
mod husky;
mod jobs;
mod kb;
mod keys;
mod lefthook;
mod pre_commit;
mod script;
mod table;
mod wf;

use super::node::{Item, Node};
use super::sources::Sources;
use super::{Dialect, Origin};

pub use husky::translate as translate_husky;

/// `tree` is that of the first file.
pub fn translate(
    dialect: Dialect,
    tree: Node,
    sources: &mut Sources<'_>,
    origin: Origin<'_>,
) -> Node {
    let mut remotes = Vec::new();
    let tree = match dialect {
        Dialect::Pinfold => return pre_commit::with_hooks_defined(tree, sources, origin),
        Dialect::Husky => return tree,
        Dialect::Lefthook => lefthook::with_layers(tree, sources, origin, &mut remotes),
        Dialect::Daft => daft::with_layers(tree, sources),
        Dialect::KbLabs => kb::with_plugins(tree, sources),
        Dialect::PreCommit | Dialect::Wf => tree,
    };
    let root = Item::root(&tree, &sources.source.text, sources.problems);
    let jobs = jobs::Jobs::new(origin.allowance, sources.problems);
    let workflow = match dialect {
        Dialect::Lefthook => lefthook::translate(root, jobs, sources, &remotes),
        Dialect::Daft => daft::translate(root, jobs),
        Dialect::KbLabs => kb::translate(root, jobs, sources),
        Dialect::PreCommit => pre_commit::translate(root, jobs, origin),
        _ => wf::translate(root, jobs),
    };
    workflow.into()
}
