//! Reads `uses = "hook:ID"`: a pre-commit hook that is defined elsewhere, or needs packages.

use crate::formats::node::Item;
use crate::text::list;
use crate::workflow::{RemoteHook, Structure};

pub fn read(
    id: &str,
    options: Structure,
    uses: Item<'_>,
    with: Option<Item<'_>>,
) -> Option<RemoteHook> {
    let keys = [
        "repo",
        "rev",
        "language",
        "additional_dependencies",
        "entry",
        "language_version",
        "args",
    ];
    let [Some(repository), revision, language, packages, ..] = with.map_or([None; 7], |with| {
        with.fields(|fields| keys.map(|key| fields.get(key)))
    }) else {
        uses.error(
            "this hook names no repository",
            "add with = { repo = \"ADDRESS\", rev = \"TAG\" }",
        );
        return None;
    };
    let origin = match (revision.and_then(Item::scalar), packages) {
        (Some(revision), _) => format!("{} at {revision}", repository.scalar()?),
        (None, Some(packages)) => format!(
            "an environment with {}",
            list(packages.each().filter_map(Item::scalar))
        ),
        (None, None) => format!(
            "an environment for {}",
            language
                .and_then(Item::scalar)
                .unwrap_or_else(|| id.to_owned())
        ),
    };
    Some(RemoteHook {
        id: id.to_owned(),
        origin,
        with: options,
    })
}
