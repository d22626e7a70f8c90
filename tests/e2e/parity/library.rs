//! What the host relies on when it links the checks, and what only a direct call can reach.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use pinfold_checks::{
    Basis, Check, Fact, Facts, FileType, LookupError, Mode, OptionError, Request, Scope, builtins,
    lookup,
};
use serde_json::{Value, json};

use super::repository::Repository;

fn configure(id: &str, with: Value) -> Result<Check, OptionError> {
    lookup(id).unwrap().configure(with.as_object().unwrap())
}

/// What the check prints, which is nothing exactly when it passes.
fn printed(
    check: &Check,
    root: &Path,
    files: &[&str],
    message_file: Option<&Path>,
    facts: &Facts,
) -> String {
    let files: Vec<_> = files.iter().map(ToString::to_string).collect();
    let mut out = Vec::new();
    let outcome = check
        .run(
            &Request {
                root,
                files: &files,
                message_file,
                facts,
            },
            &mut out,
        )
        .unwrap();
    assert_eq!(outcome.passed(), out.is_empty());
    String::from_utf8(out).unwrap()
}

fn printed_for_files(check: &Check, repository: &Repository, files: &[&str]) -> String {
    printed(check, repository.path(), files, None, &Facts::default())
}

#[test]
fn the_manual_lists_every_check_with_its_keys() {
    let manual = include_str!("../../../docs/checks.md");
    assert!(builtins().is_sorted_by_key(|builtin| builtin.id));
    for builtin in builtins() {
        let row = manual
            .lines()
            .find(|line| line.starts_with(&format!("| `{}` |", builtin.id)));
        let row = row.unwrap_or_else(|| panic!("{} has no row", builtin.id));
        for key in builtin
            .option_keys()
            .into_iter()
            .filter(|key| *key != "args")
        {
            assert!(
                row.contains(&format!("`{key}`")),
                "{} lacks {key}",
                builtin.id
            );
        }
    }
}

#[test]
fn a_removed_id_names_its_replacement() {
    let removed = lookup("check-byte-order-marker").unwrap_err().to_string();
    assert_eq!(
        removed,
        "`check-byte-order-marker` was removed; use `fix-byte-order-marker` instead"
    );
    assert!(matches!(
        lookup("fix-encoding-pragma"),
        Err(LookupError::Removed { .. })
    ));
    assert!(matches!(
        lookup("check-jsno"),
        Err(LookupError::Unknown { .. })
    ));
}

#[test]
fn option_errors_name_the_key() {
    let large = "check-added-large-files";
    for (id, with, message) in [
        (
            large,
            json!({ "max_kb": 1 }),
            "unknown option `max_kb`; the keys are: maxkb, enforce-all, args",
        ),
        (
            large,
            json!({ "args": ["--size=1"] }),
            "unknown argument `--size` in `args`; the flags are: --maxkb, --enforce-all",
        ),
        (
            large,
            json!({ "maxkb": -1 }),
            "`maxkb` must be a whole number of KiB",
        ),
        (
            large,
            json!({ "maxkb": [1] }),
            "`maxkb` must be a string or a number",
        ),
        (
            large,
            json!({ "enforce-all": 1 }),
            "`enforce-all` must be true or false",
        ),
        (
            large,
            json!({ "args": [{}] }),
            "`args` must be a string or a list of strings",
        ),
        ("pygrep", json!({}), "`pattern` is required"),
        (
            "pygrep",
            json!({ "pattern": "[a" }),
            "`pattern` is not a valid regular expression: missing `]`",
        ),
    ] {
        assert_eq!(configure(id, with).unwrap_err().to_string(), message);
    }
}

#[test]
fn keys_mean_what_flags_do_and_win_over_them() {
    let repository = Repository::new();
    repository.write("a", [b'a'; 2048]);
    let run = |with| {
        printed_for_files(
            &configure("check-added-large-files", with).unwrap(),
            &repository,
            &["a"],
        )
    };
    assert_eq!(
        run(json!({ "maxkb": 1, "enforce-all": true })),
        "a: 2 KiB is over the limit of 1 KiB\n"
    );
    assert_eq!(
        run(json!({ "maxkb": 2, "args": ["--maxkb=1", "--enforce-all"] })),
        ""
    );
    assert_eq!(
        run(json!({ "enforce-all": false, "args": ["--maxkb=1", "--enforce-all"] })),
        ""
    );
}

#[test]
fn what_a_check_declares_follows_its_options() {
    let edits = |id, with| configure(id, with).unwrap().edits_files();
    assert!(
        edits("mixed-line-ending", json!({}))
            && !edits("mixed-line-ending", json!({ "fix": "no" }))
    );
    assert!(
        edits("pretty-format-json", json!({ "autofix": true }))
            && !edits("pretty-format-json", json!({}))
    );
    let plain = configure("check-merge-conflict", json!({})).unwrap();
    assert_eq!(
        (plain.needs(), plain.basis()),
        (&[Fact::Merging][..], Basis::FilesAndFacts)
    );
    let assuming = configure("check-merge-conflict", json!({ "assume-in-merge": true })).unwrap();
    assert_eq!(
        (assuming.needs(), assuming.basis()),
        (&[][..], Basis::EachFile)
    );
    let scopes = [
        "no-commit-to-branch",
        "conventional-commit",
        "check-json",
        "sort-simple-yaml",
    ];
    assert_eq!(
        scopes.map(|id| configure(id, json!({})).unwrap().scope()),
        [
            Scope::NoFiles,
            Scope::Message,
            Scope::OwnFiles,
            Scope::NamedFiles
        ],
    );
}

#[test]
fn each_check_chooses_its_files() {
    for (id, taken, left) in [
        ("trailing-whitespace", "a.md", "a.png"),
        ("check-json", "a.ipynb", "a.json5"),
        ("check-toml", "Cargo.lock", "a.lock"),
        ("check-ast", "a.py", "a.pyx"),
        (
            "requirements-txt-fixer",
            "requirements/dev.txt",
            "requirements.in",
        ),
        ("name-tests-test", "src/tests/a.py", "mytests/a.py"),
    ] {
        let check = configure(id, json!({})).unwrap();
        let applies = |path, mode| check.applies_to(&FileType::new(path, mode, Vec::new));
        assert!(
            applies(taken, Mode::File)
                && !applies(left, Mode::File)
                && !applies(taken, Mode::Symlink),
            "{id}"
        );
    }
}

#[test]
fn no_path_leads_out_of_the_root() {
    let outside = Repository::new();
    outside.write("a.txt", "a \n");
    outside.write("root/inside.txt", "a \n");
    outside.link("root/file.txt", "../a.txt");
    outside.link("root/up", "..");
    let check = configure("trailing-whitespace", json!({})).unwrap();
    let run = |path| {
        printed(
            &check,
            &outside.path().join("root"),
            &[path],
            None,
            &Facts::default(),
        )
    };
    assert_eq!(run("file.txt"), "");
    for path in [
        "up/a.txt",
        "../a.txt",
        outside.path().join("a.txt").to_str().unwrap(),
    ] {
        assert!(
            printed(
                &check,
                &outside.path().join("root"),
                &[path],
                None,
                &Facts::default()
            )
            .contains("cannot be read")
        );
    }
    assert_eq!(outside.read("a.txt"), b"a \n");
    assert_eq!(
        run("inside.txt"),
        "Fixed inside.txt: removed trailing white space\n"
    );
}

#[test]
fn a_fix_keeps_the_mode_and_leaves_no_other_file() {
    let repository = Repository::new();
    repository.write_executable("bin/run", "#!/bin/sh");
    printed_for_files(
        &configure("end-of-file-fixer", json!({})).unwrap(),
        &repository,
        &["bin/run"],
    );
    assert_eq!(repository.read("bin/run"), b"#!/bin/sh\n");
    assert_eq!(
        fs::metadata(repository.path().join("bin/run"))
            .unwrap()
            .permissions()
            .mode()
            & 0o777,
        0o755
    );
    assert_eq!(
        fs::read_dir(repository.path().join("bin")).unwrap().count(),
        1
    );
}

#[test]
fn a_file_over_the_size_limit_is_refused_unread() {
    let repository = Repository::new();
    fs::File::create(repository.path().join("a.json"))
        .unwrap()
        .set_len(1 << 30)
        .unwrap();
    let out = printed_for_files(
        &configure("check-json", json!({})).unwrap(),
        &repository,
        &["a.json"],
    );
    assert_eq!(
        out,
        "a.json: cannot be read: it is over the limit of 128 MiB; exclude it\n"
    );
}

#[test]
fn a_finding_is_one_line_whatever_the_file_holds() {
    let repository = Repository::new();
    repository.write("a\nb", "ok\n\x1B[2Jbad\n");
    let check = configure("pygrep", json!({ "pattern": "bad" })).unwrap();
    assert_eq!(
        printed_for_files(&check, &repository, &["a\nb"]),
        "a\\nb:2: \\u{1b}[2Jbad\n"
    );
}

#[test]
fn one_check_runs_on_several_threads_at_once() {
    let check = configure("check-json", json!({})).unwrap();
    std::thread::scope(|scope| {
        for line in 1..=4 {
            let check = &check;
            scope.spawn(move || {
                let repository = Repository::new();
                repository.write("a.json", "\n".repeat(line - 1) + "?");
                assert_eq!(
                    printed_for_files(check, &repository, &["a.json"]),
                    format!("a.json:{line}: expected a value\n")
                );
            });
        }
    });
}

fn printed_for_message(id: &str, with: Value, message: &str, facts: &Facts) -> String {
    let (root, scratch) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
    let file = scratch.path().join("message");
    fs::write(&file, message).unwrap();
    printed(
        &configure(id, with).unwrap(),
        root.path(),
        &[],
        Some(&file),
        facts,
    )
}

#[test]
fn conventional_commit() {
    let verbose = "fix: a\n# note\n# ------------------------ >8 ------------------------\ndiff\n";
    for (with, message, objection) in [
        (json!({}), "feat(ui)!: a\n\nbody\n", ""),
        (json!({}), "\n# note\nFIX: a\r\n", ""),
        (json!({}), verbose, ""),
        (json!({}), "# only comments\n", ""),
        (json!({}), "fixup! anything", ""),
        (json!({}), "Merge branch 'a'", ""),
        (
            json!({ "strict": true }),
            "fixup! anything",
            ":1: the subject must look like",
        ),
        (
            json!({}),
            "# note\nadd a thing",
            ":2: the subject must look like",
        ),
        (json!({}), "fix:a", "the subject must look like"),
        (json!({}), "fix: ", "the subject must look like"),
        (json!({}), "fix(): a", "the subject must look like"),
        (json!({}), "fix: a\nbody", ":2: a blank line must follow"),
        (json!({}), "wip: a", "the type `wip` is not one of"),
        (json!({ "types": ["wip"] }), "wip: a", ""),
        (
            json!({ "force-scope": true }),
            "fix: a",
            "a scope is required",
        ),
        (json!({ "scopes": "ui,db" }), "fix(db, ui): a", ""),
        (
            json!({ "scopes": ["ui"] }),
            "fix(db): a",
            "the scope `db` is not one of: ui",
        ),
    ] {
        let out = printed_for_message("conventional-commit", with, message, &Facts::default());
        assert!(
            out.contains(objection) && out.is_empty() == objection.is_empty(),
            "{message:?}: {out}"
        );
    }
    let facts = Facts {
        comment_prefix: Some(";".to_owned()),
        ..Facts::default()
    };
    assert_eq!(
        printed_for_message("conventional-commit", json!({}), "fix: a\n; note\n", &facts),
        ""
    );
}

#[test]
fn pygrep_can_judge_the_commit_message() {
    let run = |message| {
        printed_for_message(
            "pygrep",
            json!({ "pattern": "WIP" }),
            message,
            &Facts::default(),
        )
    };
    assert_eq!(run("a\n\nWIP\n"), "commit message:3: WIP\n");
    assert_eq!(run("done\n"), "");
}
