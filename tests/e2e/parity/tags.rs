//! File type tags against `identify`.

use std::cell::Cell;
use std::collections::{BTreeMap, BTreeSet};

use pinfold_checks::{FileType, Mode, known_tags};
use serde_json::json;

use super::reference;
use super::repository::Repository;

fn ask_identify(
    repository: &Repository,
    expression: &str,
    input: serde_json::Value,
) -> serde_json::Value {
    let script = format!(
        "import json, sys\nfrom identify import extensions, identify, interpreters\n\
         given = json.load(sys.stdin)\njson.dump({expression}, sys.stdout, default=sorted)"
    );
    reference::python(repository.path(), &script, &input)
}

fn words(repository: &Repository, expression: &str) -> BTreeSet<String> {
    serde_json::from_value(ask_identify(repository, expression, json!(null))).unwrap()
}

/// The entries whose tags differ, each with ours and theirs.
fn disagreements(repository: &Repository, entries: &[(String, Mode)]) -> BTreeMap<String, String> {
    let paths: Vec<_> = entries.iter().map(|(path, _)| path).collect();
    let answer = ask_identify(
        repository,
        "[identify.tags_from_path(path) for path in given]",
        json!(paths),
    );
    let theirs: Vec<BTreeSet<String>> = serde_json::from_value(answer).unwrap();
    assert_eq!(theirs.len(), entries.len());
    let mut differing = BTreeMap::new();
    for ((path, mode), theirs) in entries.iter().zip(theirs) {
        let read_head = || repository.read(path);
        let ours = FileType::new(path, *mode, read_head).tags();
        if !ours.iter().eq(&theirs) {
            differing.insert(path.clone(), format!("ours {ours:?}, theirs {theirs:?}"));
        }
    }
    differing
}

#[test]
fn the_tags_have_the_same_names() {
    let ours: BTreeSet<_> = known_tags().into_iter().map(String::from).collect();
    let theirs = words(&Repository::new(), "identify.ALL_TAGS");
    assert_eq!(
        Vec::from_iter(ours.symmetric_difference(&theirs)),
        Vec::<&String>::new()
    );
}

#[test]
fn every_name_and_extension_that_identify_knows_gets_its_tags() {
    let repository = Repository::new();
    let extensions = words(
        &repository,
        "[*extensions.EXTENSIONS, *extensions.EXTENSIONS_NEED_BINARY_CHECK]",
    );
    let mut names = words(&repository, "list(extensions.NAMES)");
    names.extend(extensions.iter().map(|extension| format!("a.{extension}")));
    names.extend(
        [
            "A.PY",
            "Dockerfile.dev",
            "x.Makefile",
            "README.md",
            ".py",
            "a.",
            "a.unknown",
            "a.tar.gz",
        ]
        .map(String::from),
    );
    let mut entries = Vec::new();
    for (directory, content) in [("prose", "text\n"), ("data", "\0\x01")] {
        for name in &names {
            repository.write(&format!("{directory}/{name}"), content);
            entries.push((format!("{directory}/{name}"), Mode::File));
        }
    }
    let differing = disagreements(&repository, &entries);
    assert!(differing.is_empty(), "{differing:#?}");
}

#[test]
fn modes_shebangs_and_bytes_get_the_same_tags() {
    let repository = Repository::new();
    let interpreters = words(&repository, "list(interpreters.INTERPRETERS)");
    let mut contents: Vec<_> = interpreters
        .iter()
        .map(|name| format!("#!/usr/bin/env {name}\n"))
        .collect();
    let lines = [
        "#!/bin/sh",
        "#! /bin/bash -e\r\n",
        "#!/usr/bin/python3.12\n",
        "#!/usr/bin/env -S node --flag\n",
        "#!\n",
        "#!/usr/bin/env\n",
        "#!/bin/unknown\n",
        " #!/bin/sh\n",
        "#!/bin/sh é\n",
        "#!\"/bin/sh\"\n",
        "#!/bin/sh\n\0",
        "#!/usr/bin/env nix-shell\n#!nix-shell -i python3 -p x\n",
        "",
    ];
    contents.extend(lines.map(String::from));
    contents.extend((0..=0xFF_u8).map(|byte| char::from(byte).to_string()));
    contents.extend([1023, 1024].map(|length| "a".repeat(length) + "\0"));
    let mut entries = Vec::new();
    for (index, content) in contents.iter().enumerate() {
        repository.write_executable(&format!("x{index}"), content);
        repository.write(&format!("f{index}"), content);
        entries.extend([
            (format!("x{index}"), Mode::Executable),
            (format!("f{index}"), Mode::File),
        ]);
    }
    repository.write_executable("named.rb", "#!/bin/sh\n");
    repository.link("link.py", "named.rb");
    repository.write("module.py/file", "");
    let others = [
        ("named.rb", Mode::Executable),
        ("link.py", Mode::Symlink),
        ("module.py", Mode::Submodule),
    ];
    entries.extend(others.map(|(path, mode)| (path.to_owned(), mode)));
    let differing = disagreements(&repository, &entries);
    assert!(differing.is_empty(), "{differing:#?}");
}

#[test]
fn a_file_is_read_only_when_its_name_leaves_the_question_open() {
    for (path, mode, tag, expected) in [
        ("a.rs", Mode::File, "text", 0),
        ("a.png", Mode::Executable, "text", 0),
        ("a", Mode::File, "python", 0),
        ("a", Mode::Symlink, "text", 0),
        ("a", Mode::File, "text", 1),
        ("a", Mode::Executable, "python", 1),
    ] {
        let reads = Cell::new(0);
        let read_head = || {
            reads.set(reads.get() + 1);
            Vec::new()
        };
        let file = FileType::new(path, mode, read_head);
        assert_eq!(file.has(tag), file.has(tag));
        assert_eq!(reads.get(), expected, "{path} {mode:?} {tag}");
    }
}
