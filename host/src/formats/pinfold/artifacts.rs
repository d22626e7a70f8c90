//! Reads `artifacts`.

use super::expressions::Vocabulary;
use super::path_below_root;
use crate::formats::node::Item;
use crate::policy::{Standing, protection_of};
use crate::repo_path::RepoPath;
use crate::workflow::{Artifacts, EarlierRun, Mention, Merge, Strategy};

const STRATEGIES: [(&str, Strategy); 3] = [
    ("append", Strategy::Append),
    ("overwrite", Strategy::Overwrite),
    ("json-merge", Strategy::JsonMerge),
];

pub fn read(item: Item<'_>, vocabulary: &mut Vocabulary<'_>) -> Artifacts {
    item.fields(|fields| {
        let consumed = |item: Item<'_>| {
            let path = path(item)?;
            vocabulary
                .mentions
                .push((Mention::Artifact(path.clone()), item.node.span.clone()));
            Some(path)
        };
        Artifacts {
            produce: fields.each("produce").filter_map(path).collect(),
            consume: fields.each("consume").filter_map(consumed).collect(),
            merge: fields.get("merge").and_then(|item| merge(item, vocabulary)),
        }
    })
}

fn path(item: Item<'_>) -> Option<RepoPath> {
    let path = path_below_root(item, "an artifact", "dist")?;
    if let Some(rule) =
        protection_of(path.as_str()).filter(|rule| rule.holds_for(Standing::Trusted))
    {
        item.error(
            format!("{path} cannot be an artifact: {}", rule.reason),
            "name another path",
        );
    } else if path.as_str().contains('*') {
        item.error(
            "an artifact is a path, not a glob",
            "name a file, or the directory that holds them",
        );
    }
    Some(path)
}

fn merge(item: Item<'_>, vocabulary: &mut Vocabulary<'_>) -> Option<Merge> {
    let (strategy, from) = item.fields(|fields| {
        (
            fields.get("strategy"),
            fields.each("from").collect::<Vec<_>>(),
        )
    });
    if item.is_table() && (strategy.is_none() || from.is_empty()) {
        item.key_error(
            "`merge` takes a `strategy`, and at least one run in `from`",
            "write { strategy = \"append\", from = \"last\" }",
        );
    }
    let from = from
        .into_iter()
        .filter_map(|item| earlier_run(item, vocabulary))
        .collect();
    Some(Merge {
        strategy: strategy?.choice(&STRATEGIES)?,
        from,
    })
}

fn earlier_run(item: Item<'_>, vocabulary: &mut Vocabulary<'_>) -> Option<EarlierRun> {
    let (run, job) = match item.is_table() {
        true => item.fields(|fields| (fields.get("run"), fields.get("job"))),
        false => (Some(item), None),
    };
    if run.is_none() {
        item.error(
            "this names no run",
            "write { run = \"last\", job = \"NAME\" }",
        );
    }
    Some(EarlierRun {
        run: vocabulary.template(run?)?,
        job: job.and_then(Item::scalar),
    })
}
