//! Which files a pre-commit hook takes.

use crate::checks::{FileType, Mode, NamePattern};

use crate::formats::foreign::globs::{Flavour, regex_for};
use crate::formats::foreign::table::{Table, text_node};
use crate::formats::node::{Fields, Item, Node};

/// As pre-commit names the message to its filters.
const MESSAGE_FILE: &str = ".git/COMMIT_EDITMSG";

/// Regular expressions, of which all must be found in a path, and none of the excluded.
#[derive(Clone, Default)]
pub struct Names {
    pub included: Vec<Node>,
    pub excluded: Vec<Node>,
}

pub struct Types<'a> {
    /// Absent where the hook's own hold.
    pub all: Option<Vec<Node>>,
    any: Vec<Item<'a>>,
    none: Vec<Item<'a>>,
}

impl Names {
    pub fn read(fields: &mut Fields<'_>) -> Self {
        let regex = |item: Item<'_>| match item.is_table() {
            true => item.keys(|fields| {
                regex_for(
                    &fields.each("glob").collect::<Vec<_>>(),
                    Flavour::Loose,
                    false,
                )
            }),
            false => item.literal(),
        };
        let [included, excluded] =
            ["files", "exclude"].map(|key| Vec::from_iter(fields.get(key).and_then(regex)));
        Self { included, excluded }
    }

    pub fn write_into(&self, table: &mut Table) {
        for (key, regexes) in [
            ("files-regex", &self.included),
            ("exclude-regex", &self.excluded),
        ] {
            match regexes.as_slice() {
                [only] => table.set(key, only.clone()),
                _ => table.set(key, regexes.clone()),
            }
        }
    }

    pub fn admit_the_message(&self) -> bool {
        let is_found = |regex: &Node| {
            let pattern = regex.scalar().and_then(|text| NamePattern::new(&text).ok());
            pattern
                .and_then(|pattern| pattern.is_found_in(MESSAGE_FILE))
                .unwrap_or(false)
        };
        self.included.iter().all(is_found) && !self.excluded.iter().any(is_found)
    }
}

pub fn message_file() -> FileType<'static> {
    FileType::new(MESSAGE_FILE, Mode::File, Vec::new)
}

impl<'a> Types<'a> {
    pub fn read(fields: &mut Fields<'a>) -> Self {
        Self {
            all: fields.get("types").map(|_| fields.literals("types")),
            any: fields.each("types_or").collect(),
            none: fields.each("exclude_types").collect(),
        }
    }

    pub fn write_into(&self, job: &mut Table) {
        let is_no_file = |item: &Item<'_>| {
            matches!(item.node.scalar().as_deref(), Some("symlink" | "directory"))
        };
        match &self.all {
            Some(all) if all.is_empty() && self.any.is_empty() => {
                job.set("types-or", vec!["file", "symlink", "directory"])
            }
            // `types` takes any one of several languages.
            Some(all) => job.set(
                if all.len() > 1 { "types-and" } else { "types" },
                all.clone(),
            ),
            None if self.any.iter().any(is_no_file) => {
                job.set("types", text_node("file", &job.span))
            }
            None => {}
        }
        job.set("types-or", self.any.clone());
        job.set("exclude-types", self.none.clone());
    }

    pub fn admit_the_message(&self) -> bool {
        let has = |tag: &Node| tag.scalar().is_some_and(|tag| message_file().has(&tag));
        self.all.iter().flatten().all(has)
            && (self.any.is_empty() || self.any.iter().any(|item| has(item.node)))
            && !self.none.iter().any(|item| has(item.node))
    }
}
