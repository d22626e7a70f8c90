//! Reads a job's `install`, and a `uses = "hook:ID"` that its manifest has not yet replaced.

use super::File;
use crate::formats::node::Item;
use crate::formats::remotes;
use crate::policy::{Key, why_not_enforced};
use crate::workflow::{FETCH_ADVICE, Install, Language, Place, RemoteHook, Structure};

pub fn hook(
    id: &str,
    options: Structure,
    (uses, with): (Item<'_>, Option<Item<'_>>),
    file: &File<'_>,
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
    let [Some(address), revision, language, ..] = with.map_or([None; 7], |with| {
        with.fields(|fields| keys.map(|key| fields.get(key)))
    }) else {
        uses.error(
            "this hook names no repository",
            "add with = { repo = \"ADDRESS\", rev = \"TAG\" }",
        );
        return None;
    };
    let remote = revision.and_then(|_| remotes::named(address, revision));
    remote
        .as_ref()
        .and_then(|remote| remotes::look_up(remote, address, file.origin.packages));
    let lack = match remote {
        _ if language
            .and_then(Item::scalar)
            .is_some_and(|name| name.starts_with("docker")) =>
        {
            "it needs Docker, which no sandbox can reach".to_owned()
        }
        Some(remote) => format!("{remote} is not fetched; {FETCH_ADVICE}"),
        None => "pinfold has no such hook built in; name its repository, with `repo` and `rev`"
            .to_owned(),
    };
    Some(RemoteHook {
        id: id.to_owned(),
        with: options,
        lack,
    })
}

pub fn read(item: Item<'_>, place: Place, file: &File<'_>) -> Option<Install> {
    if let Some(help) = why_not_enforced(Key::Tools, place).filter(|_| place != Place::Local) {
        item.key_error(format!("`install` has no effect on a {place} job"), help);
    }
    let Some(shelf) = file.origin.packages else {
        item.key_error(
            "only a workflow file's own jobs have an `install`",
            "move the job there",
        );
        return None;
    };
    let [address, revision, language, version, packages, tool] = item.fields(|fields| {
        ["repo", "rev", "language", "version", "packages", "tool"].map(|key| fields.get(key))
    });
    for (given, needed, name) in [
        (address, revision, "rev"),
        (revision, address, "repo"),
        (version, language, "language"),
        (packages, language, "language"),
    ] {
        if let (Some(given), None) = (given, needed) {
            given.key_error(format!("`{}` goes with `{name}`", given.key), "add that");
        }
    }
    let mut install = Install {
        remote: address.and_then(|address| remotes::named(address, revision)),
        language: language.and_then(|item| item.choice(&Language::ALL)),
        version: version
            .and_then(Item::scalar)
            .filter(|version| !["default", "system"].contains(&version.as_str())),
        packages: packages
            .into_iter()
            .flat_map(Item::each)
            .filter_map(Item::scalar)
            .collect(),
        tool: tool.and_then(Item::scalar),
        ..Install::default()
    };
    if address.or(tool).is_none() && install.packages.is_empty() {
        item.key_error(
            "this `install` names nothing",
            "add `repo` and `rev`, or `language` and `packages`",
        );
    }
    if let Err(error) = shelf.complete(&mut install) {
        item.error(format!("cannot use {install}"), format!("{error:#}"));
    }
    Some(install)
}
