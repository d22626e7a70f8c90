//! Rules about the source that the compiler does not keep.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};

use crate::support::tools::source_directory;

pub fn files_below(directory: &Path, ending: &str) -> Vec<PathBuf> {
    let paths = ignore::Walk::new(directory).map(|entry| entry.unwrap().into_path());
    paths
        .filter(|path| path.to_str().unwrap().ends_with(ending))
        .collect()
}

#[test]
fn no_top_level_modules_depend_on_each_other() {
    let (source, mut uses) = (
        source_directory().join("host/src"),
        BTreeMap::<_, BTreeSet<_>>::new(),
    );
    let is_in_name = |character: char| character.is_ascii_lowercase() || character == '_';
    let first_word = |text: &str| {
        text.chars()
            .take_while(|character| is_in_name(*character))
            .collect::<String>()
    };
    for file in files_below(&source, ".rs") {
        let (module, text) = (
            first_word(file.strip_prefix(&source).unwrap().to_str().unwrap()),
            fs::read_to_string(file).unwrap(),
        );
        let paths = text
            .split("crate::")
            .skip(1)
            .flat_map(|rest| match rest.strip_prefix('{') {
                Some(group) => group
                    .split(';')
                    .next()
                    .unwrap()
                    .split(',')
                    .map(str::trim)
                    .collect(),
                None => vec![rest],
            });
        uses.entry(module.clone())
            .or_default()
            .extend(paths.map(first_word).filter(|used| *used != module));
    }
    assert!(uses["cli"].contains("execute"));
    while let Some(leaf) = uses
        .keys()
        .find(|module| uses[*module].iter().all(|used| !uses.contains_key(used)))
    {
        uses.remove(&leaf.clone());
    }
    assert!(uses.is_empty(), "there is a cycle among {uses:#?}");
}

#[test]
fn every_dependency_is_used() {
    let manifest: toml::Table = fs::read_to_string(source_directory().join("Cargo.toml"))
        .unwrap()
        .parse()
        .unwrap();
    let files = files_below(&source_directory().join("host/src"), ".rs");
    let source: String = files
        .iter()
        .map(|file| fs::read_to_string(file).unwrap())
        .collect();
    for (name, entry) in manifest["dependencies"].as_table().unwrap() {
        assert!(
            source.contains(&format!("{}::", name.replace('-', "_"))),
            "{name} is unused"
        );
        assert!(
            entry.get("path").is_none(),
            "with {name}, the package could not be installed by itself"
        );
    }
}
