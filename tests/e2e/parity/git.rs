//! The checks that need git, against the reference's executables in real repositories.

use super::reference;
use super::repository::Repository;

/// Asserts that both sides fail or pass as expected, and name the same files.
///
/// `files` must be what pre-commit's filter would select, since the executables have none.
#[track_caller]
fn agree(repository: &Repository, id: &str, args: &[&str], files: &[&str], blamed: &[&str]) {
    let theirs = reference::run(repository.path(), id, args, files);
    let ours = repository.check(id, args, files);
    let expected = i32::from(!blamed.is_empty());
    assert_eq!(
        (ours.exit_code, theirs.exit_code),
        (expected, expected),
        "{ours:?}\n{}",
        theirs.output
    );
    for file in files.iter().chain(blamed) {
        let named_by_us = ours
            .findings
            .iter()
            .any(|found| found.path.as_deref() == Some(file));
        let named_by_them = theirs
            .output
            .split([' ', '\n', ':'])
            .any(|word| word == *file);
        let expected = blamed.contains(file);
        assert_eq!(
            (named_by_us, named_by_them),
            (expected, expected),
            "{file}: {ours:?}\n{}",
            theirs.output
        );
    }
}

#[test]
fn check_added_large_files() {
    let repository = Repository::new();
    let text = |letter: &str, length| letter.repeat(length);
    repository.write(".gitattributes", "*.psd filter=lfs\n");
    repository.write("grown", "");
    repository.write("before", text("m", 600 << 10));
    repository.commit();
    repository.git(&["mv", "before", "moved"]);
    repository.write("grown", text("g", 600 << 10));
    repository.write("exact", text("e", 500 << 10));
    repository.write("over", text("o", (500 << 10) + 1));
    repository.write("art.psd", text("p", 600 << 10));
    repository.write("tiny", "t");
    repository.write("empty", "");
    repository.stage();
    let files = [
        "grown", "moved", "exact", "over", "art.psd", "tiny", "empty",
    ];
    let id = "check-added-large-files";
    agree(&repository, id, &[], &files, &["over"]);
    agree(&repository, id, &["--maxkb=501"], &files, &[]);
    agree(
        &repository,
        id,
        &["--maxkb", "0"],
        &files,
        &["exact", "over", "tiny"],
    );
    agree(
        &repository,
        id,
        &["--enforce-all"],
        &files,
        &["grown", "moved", "over"],
    );
}

#[test]
fn check_case_conflict() {
    let repository = Repository::new();
    repository.git(&["config", "core.quotePath", "false"]);
    for path in ["Readme", "dir/a", "Ärger", "old", "OLD", "thing"] {
        repository.write(path, path);
    }
    repository.commit();
    let id = "check-case-conflict";
    agree(&repository, id, &[], &["Readme", "dir/a"], &[]);
    agree(&repository, id, &[], &["old", "thing"], &["old"]);
    for path in [
        "README", "DIR/b", "ärger", "new", "NEW", "Thing/c", "dir/fine",
    ] {
        repository.write(path, path);
    }
    repository.stage();
    agree(
        &repository,
        id,
        &[],
        &["dir/fine"],
        &["README", "DIR", "ärger", "new", "NEW", "Thing"],
    );
}

#[test]
fn conflict_markers_count_only_during_a_merge_or_rebase() {
    let repository = Repository::new();
    repository.write("title.txt", "Heading\n=======\n");
    repository.write("shared.txt", "base\n");
    repository.commit();
    repository.git(&["switch", "--create", "side"]);
    repository.write("shared.txt", "side\n");
    repository.commit();
    repository.git(&["switch", "main"]);
    repository.write("shared.txt", "main\n");
    repository.write("plain.txt", "plain\n");
    repository.commit();
    let (id, files) = ("check-merge-conflict", ["title.txt", "shared.txt"]);
    agree(&repository, id, &[], &files, &[]);
    for operation in ["merge", "rebase"] {
        assert!(!repository.try_git(&[operation, "side"]));
        repository.stage();
        agree(&repository, id, &[], &files, &files);
        agree(&repository, id, &[], &["plain.txt"], &[]);
        repository.git(&[operation, "--abort"]);
    }
}

#[test]
fn shebangs_and_modes() {
    let repository = Repository::new();
    repository.write_executable("good", "#!/bin/sh\n");
    repository.write_executable("bare", "echo\n");
    repository.write_executable("late", " #!/bin/sh\n");
    repository.write_executable("empty", "");
    repository.write("script", "#!/bin/sh\n");
    repository.write("prose", "# title\n");
    repository.stage();
    let (executables, scripts) = (
        "check-executables-have-shebangs",
        "check-shebang-scripts-are-executable",
    );
    agree(
        &repository,
        executables,
        &[],
        &["good", "bare", "late", "empty"],
        &["bare", "late", "empty"],
    );
    agree(&repository, executables, &[], &["good"], &[]);
    agree(
        &repository,
        scripts,
        &[],
        &["good", "bare", "script", "prose"],
        &["script"],
    );

    // Where the file system has no modes, the index has the last word.
    repository.git(&["config", "core.fileMode", "false"]);
    repository.git(&["update-index", "--chmod=+x", "script", "prose"]);
    repository.git(&["update-index", "--chmod=-x", "bare"]);
    agree(
        &repository,
        executables,
        &[],
        &["script", "prose", "bare"],
        &["prose"],
    );
    agree(&repository, scripts, &[], &["script", "prose", "bare"], &[]);
}

#[test]
fn check_symlinks() {
    let repository = Repository::new();
    repository.write("dir/file", "");
    for (path, target) in [
        ("to-file", "dir/file"),
        ("to-dir", "dir"),
        ("broken", "missing"),
        ("chain", "broken"),
        ("loop", "loop"),
    ] {
        repository.link(path, target);
    }
    repository.stage();
    agree(
        &repository,
        "check-symlinks",
        &[],
        &["to-file", "to-dir"],
        &[],
    );
    agree(
        &repository,
        "check-symlinks",
        &[],
        &["to-file", "broken", "chain", "loop"],
        &["broken", "chain", "loop"],
    );
}

#[test]
fn destroyed_symlinks() {
    let repository = Repository::new();
    let replaced = [
        ("same", "some/target"),
        ("lf", "some/target\n"),
        ("crlf", "some/target\r\n"),
        ("padded", "some/target\n\n\n"),
        ("other", "real text"),
    ];
    for (path, _) in replaced {
        repository.link(path, "some/target");
    }
    repository.commit();
    for (path, content) in replaced {
        repository.write(path, content);
    }
    repository.write("new", "some/target");
    repository.stage();
    let files = ["same", "lf", "crlf", "padded", "other", "new"];
    agree(&repository, "destroyed-symlinks", &[], &files, &files[..3]);
    agree(&repository, "destroyed-symlinks", &[], &files[3..], &[]);
}

#[test]
fn submodules() {
    let repository = Repository::new();
    let add_submodule = |path: &str| {
        std::fs::create_dir(repository.path().join(path)).unwrap();
        repository.git(&[
            "update-index",
            "--add",
            "--cacheinfo",
            &format!("160000,{},{path}", "1".repeat(40)),
        ]);
    };
    repository.write("file", "");
    repository.stage();
    add_submodule("old");
    repository.git(&["commit", "--message=work"]);
    add_submodule("new");
    agree(&repository, "forbid-new-submodules", &[], &["old"], &[]);
    agree(
        &repository,
        "forbid-new-submodules",
        &[],
        &["old", "new"],
        &["new"],
    );

    // This one is only a filter in the reference's manifest, with no program to compare.
    assert_eq!(
        repository
            .check("forbid-submodules", &[], &["file", "old", "new"])
            .findings
            .len(),
        2
    );
    assert_eq!(
        repository
            .check("forbid-submodules", &[], &["file"])
            .exit_code,
        0
    );
}

#[test]
fn no_commit_to_branch() {
    let repository = Repository::new();
    let verdict = |args: &[&str]| {
        let code = repository.check("no-commit-to-branch", args, &[]).exit_code;
        assert_eq!(
            code,
            reference::run(repository.path(), "no-commit-to-branch", args, &[]).exit_code,
            "{args:?}"
        );
        code
    };
    assert_eq!(verdict(&[]), 1, "before the first commit");
    repository.commit();
    for (branch, args, expected) in [
        ("master", &[][..], 1),
        ("topic", &[], 0),
        ("main", &["-b", "stable"], 0),
        ("stable", &["--branch=x", "-b", "stable"], 1),
        ("main", &["-p", "release/"], 1),
        ("release/1", &["--pattern", "x", "-p", "release/"], 1),
        ("pre-release/1", &["-p", "release/"], 0),
        ("fix/größe", &["-p", r"^(?!(feature|fix)/\w+$)"], 0),
        ("fix/a-b", &["-p", r"^(?!(feature|fix)/\w+$)"], 1),
    ] {
        repository.git(&["checkout", "-B", branch]);
        assert_eq!(verdict(args), expected, "{branch} {args:?}");
    }
    repository.git(&["checkout", "--detach", "main"]);
    assert_eq!(verdict(&["-p", ".*"]), 0);
}

#[test]
fn bad_options_are_refused_by_both() {
    let repository = Repository::new();
    repository.write("a.txt", "a\n");
    repository.stage();
    for (id, args) in [
        ("check-json", &["--nonsense"][..]),
        ("check-added-large-files", &["--maxkb=big"]),
        ("check-added-large-files", &["--maxkb"]),
        ("check-added-large-files", &["--enforce-all=yes"]),
        ("mixed-line-ending", &["--fix=native"]),
        ("trailing-whitespace", &["--markdown-linebreak-ext=a.md"]),
        ("trailing-whitespace", &["--markdown-linebreak-ext="]),
        ("pretty-format-json", &["--no"]),
        ("name-tests-test", &["--pytest", "--django"]),
        (
            "check-builtin-literals",
            &["--allow-dict-kwargs", "--no-allow-dict-kwargs"],
        ),
    ] {
        assert_eq!(
            reference::run(repository.path(), id, args, &["a.txt"]).exit_code,
            2,
            "{id} {args:?}"
        );
        assert_eq!(
            repository.check(id, args, &["a.txt"]).exit_code,
            2,
            "{id} {args:?}"
        );
    }
}
