//! pre-commit's files, against pre-commit and prek themselves.

use super::twins::{Deeds, Twins};
use crate::support::{Project, assert_has, tools};

const FILE: &str = ".pre-commit-config.yaml";

/// Each line is the keys of one local hook, which says its id and its files unless it has an `entry`.
fn local(top: &str, hooks: &str) -> String {
    let hook = |line: &str| {
        let (id, keys) = line.trim().split_once(' ').unwrap_or((line.trim(), ""));
        let entry = if keys.contains("entry:") {
            String::new()
        } else {
            format!("entry: ./say {id}, ")
        };
        let language = if keys.contains("language:") {
            ""
        } else {
            "language: system, "
        };
        format!("  - {{ id: {id}, name: {id}, {entry}{language}{keys} }}\n")
    };
    format!(
        "{top}\nrepos:\n- repo: local\n  hooks:\n{}",
        hooks.trim().lines().map(hook).collect::<String>()
    )
}

impl Twins {
    #[track_caller]
    fn agree_with_tool(
        &self,
        tool: &str,
        theirs: &[&str],
        ours: &[&str],
        variables: &[(&str, &str)],
    ) -> Deeds {
        let theirs = [&["run", "--verbose"], theirs].concat();
        self.agree(
            (&tools::python_tool(tool), &theirs),
            &[&["run"], ours].concat(),
            variables,
            true,
        )
    }

    #[track_caller]
    fn agree_on_commit(&self) -> Deeds {
        self.agree_with_tool("pre-commit", &[], &["pre-commit"], &[])
    }
}

#[test]
fn regular_expressions_and_types_select_the_same_files() {
    let hooks = r#"
        everything
        search files: 'js'
        ahead files: '^(?!src/)(?P<name>.*)(?<!f)\.js$'
        verbose files: "(?xi)\n ^( b\\.js  # one\n | docs/ )"
        all-of types: [text, javascript, non-executable], exclude: '^a'
        two-languages types: [python, javascript]
        one-of types_or: [python, markdown, ts]
        none-of exclude_types: [javascript, markdown]
        links types: [symlink]
        by-shebang types: [shell]
    "#;
    let twins = Twins::new(FILE, &local("exclude: '^web/lib/'", hooks)).both(|project| {
        project
            .link("link", "a.js")
            .write_executable("script", "#!/usr/bin/env bash\n")
            .git(&["add", "-A"]);
    });
    let deeds = twins.agree_on_commit();
    assert_eq!(deeds.files_of("ahead"), ["a.js", "it's here.js"]);
    assert_eq!(deeds.files_of("verbose"), ["B.JS", "docs/e.md"]);
    assert_eq!(
        [deeds.files_of("links"), deeds.files_of("by-shebang")],
        [["link"], ["script"]]
    );
    let all = twins.agree_with_tool(
        "pre-commit",
        &["--all-files"],
        &["pre-commit", "--all-files"],
        &[],
    );
    assert!(all.files_of("search").contains(&"old.js"));
    let named = twins.agree_with_tool(
        "pre-commit",
        &["--files", "old.js"],
        &["pre-commit", "--files", "old.js"],
        &[],
    );
    assert_eq!(named.files_of("everything"), ["old.js"]);
}

#[test]
fn an_entry_is_split_into_words_and_never_given_to_a_shell() {
    let hooks = r#"
        words entry: "./say words 'a b' $HOME #c {files} ${{x}} ;", args: ['*', --flag=1], files: md$
        script entry: say script, language: script, pass_filenames: false
        shell entry: "sh -c './say shell $PRE_COMMIT $#' --", files: ^src/
        always files: nothing, always_run: true
        deleted files: ^old, pass_filenames: false
        skipped alias: nick
    "#;
    let twins = Twins::new(FILE, &local("", hooks))
        .both(|project| drop(project.git(&["rm", "-q", "old.js"])));
    let deeds = twins.agree_with_tool("pre-commit", &[], &["pre-commit"], &[("SKIP", "nick")]);
    assert_eq!(deeds.jobs(), ["words", "script", "shell", "always"]);
    assert_eq!(
        deeds.files_of("words"),
        [
            "#c",
            "$HOME",
            "${{x}}",
            "*",
            "--flag=1",
            ";",
            "a b",
            "docs/e.md",
            "{files}"
        ]
    );
}

#[test]
fn a_change_fails_its_hook_and_fail_fast_stops_the_rest() {
    let hooks = "fixer entry: sed -i s/text/fixed/, files: md$\nmaker entry: touch new, pass_filenames: false\nsecond files: md$";
    let deeds = Twins::new(FILE, &local("", hooks)).agree_on_commit();
    assert_eq!((deeds.passed, deeds.jobs()), (false, vec!["second"]));
    assert_has(&deeds.status, "AM docs/e.md");
    assert!(
        Twins::new(FILE, &local("fail_fast: true", hooks))
            .agree_on_commit()
            .said
            .is_empty()
    );
    let hooks =
        "first entry: 'false'\nsecond files: md$\nthird entry: 'false', fail_fast: true\nfourth";
    assert_eq!(
        Twins::new(FILE, &local("", hooks)).agree_on_commit().jobs(),
        ["second"]
    );
    let manual = Twins::new(
        FILE,
        &local(
            "",
            "fixer entry: sed -i s/old/new/, files: ^old, stages: [manual]",
        ),
    );
    let deeds = manual.agree_with_tool(
        "pre-commit",
        &["--hook-stage", "manual", "--all-files"],
        &[],
        &[],
    );
    assert!(!deeds.passed);
}

#[test]
fn pygrep_and_fail_need_no_tool() {
    for (hook, passes) in [
        ("grep language: pygrep, entry: 'te(?=xt)'", false),
        ("grep language: pygrep, entry: TEXT", true),
        ("grep language: pygrep, entry: TEXT, args: [-i]", false),
        ("grep language: pygrep, entry: text, args: [--negate]", true),
        ("refuse language: fail, entry: not here, files: md$", false),
        ("refuse language: fail, entry: not here, files: go$", true),
    ] {
        assert_eq!(
            Twins::new(FILE, &local("", hook)).agree_on_commit().passed,
            passes,
            "{hook}"
        );
    }
}

#[test]
fn each_stage_gives_its_hooks_what_pre_commit_does() {
    let hooks = r#"
        anywhere entry: "sh -c 'for f; do ./say anywhere $(basename \"$f\"); done' --", exclude: '\.'
        old-name stages: [commit], files: md$
        message stages: [commit-msg], entry: "sh -c './say message $(cat \"$1\")' --"
        searched stages: [commit-msg], language: pygrep, entry: work
        afterwards stages: [post-commit], always_run: true
        idle stages: [post-commit]
    "#;
    let twins = Twins::new(FILE, &local("", hooks))
        .both(|project| _ = project.write(".git/COMMIT_EDITMSG", "work\n"));
    assert_eq!(twins.agree_on_commit().jobs(), ["old-name"]);
    let theirs = [
        "--hook-stage",
        "commit-msg",
        "--commit-msg-filename",
        ".git/COMMIT_EDITMSG",
    ];
    let deeds = twins.agree_with_tool(
        "pre-commit",
        &theirs,
        &["commit-msg", "--", ".git/COMMIT_EDITMSG"],
        &[],
    );
    assert_eq!(
        (deeds.passed, deeds.said),
        (false, vec!["message work".to_owned()])
    );
    let deeds = twins.agree_with_tool(
        "pre-commit",
        &["--hook-stage", "post-commit"],
        &["post-commit"],
        &[],
    );
    assert_eq!(deeds.said, ["afterwards -"]);
}

#[test]
fn the_meta_hooks_agree() {
    for (top, keys, meta, passes) in [
        ("", "files: md$", "check-hooks-apply", true),
        ("", "files: go$", "check-hooks-apply", false),
        (
            "",
            "files: go$, always_run: true",
            "check-hooks-apply",
            true,
        ),
        ("", "exclude: ^docs/", "check-useless-excludes", true),
        (
            "",
            "exclude: ^docs/, types: [python]",
            "check-useless-excludes",
            false,
        ),
        ("exclude: ^nowhere/", "", "check-useless-excludes", false),
        ("exclude: ^docs/", "", "check-useless-excludes", true),
        ("", "", "identity", true),
    ] {
        let config = local(top, &format!("quiet entry: 'true', {keys}"))
            + &format!("- {{ repo: meta, hooks: [{{ id: {meta} }}] }}\n");
        let deeds = Twins::new(FILE, &config).agree_with_tool(
            "pre-commit",
            &["--all-files"],
            &["pre-commit", "--all-files"],
            &[],
        );
        assert_eq!(deeds.passed, passes, "{config}");
    }
}

#[test]
fn prek_s_built_ins_and_keys_agree() {
    for (hook, passes) in [
        ("id: trailing-whitespace", false),
        ("id: trailing-whitespace, exclude: { glob: '*.txt' }", true),
        ("id: check-json, types: [markdown]", false),
        ("id: deny-pattern, args: [-i, nothing, ^TEXT]", false),
        ("id: deny-pattern, args: [^TEXT]", true),
        ("id: require-pattern, args: [text, spaces]", true),
        ("id: require-pattern, args: [text]", false),
        ("id: deny-filename-pattern, args: ['^d\\.']", false),
        ("id: deny-filename-pattern, args: [deep]", true),
        (
            "id: require-filename-pattern, args: ['^[cd]\\.'], files: ^src/",
            true,
        ),
        (
            "id: require-filename-pattern, args: ['^c\\.'], files: ^src/",
            false,
        ),
    ] {
        let twins = Twins::new(
            FILE,
            &format!("repos: [{{ repo: builtin, hooks: [{{ {hook} }}] }}]"),
        );
        let twins = twins.both(|project| _ = project.stage("notes/spaces.txt", "spaces  \n"));
        assert_eq!(
            twins
                .agree_with_tool("prek", &[], &["pre-commit"], &[])
                .passed,
            passes,
            "{hook}"
        );
    }
    let hooks = "late priority: 9, files: md$\nearly priority: 0, files: md$, env: { WORD: set }, shell: sh, entry: './say early $WORD \"$@\"'\nleft-out";
    let deeds = Twins::new(FILE, &local("", hooks)).agree_with_tool(
        "prek",
        &[],
        &["pre-commit"],
        &[("PREK_SKIP", "left-out")],
    );
    assert_eq!(
        deeds.said,
        ["early docs/e.md", "early set", "late docs/e.md"]
    );
}

pub const REMOTE: &str = r"
repos:
- repo: https://github.com/pre-commit/pre-commit-hooks.git
  rev: v6.0.0
  hooks:
  - { id: trailing-whitespace, args: [--markdown-linebreak-ext=md] }
  - { id: requirements-txt-fixer, files: \.in$ }
  - { id: file-contents-sorter }
- repo: https://github.com/pre-commit/pygrep-hooks
  rev: v1.10.0
  hooks: [{ id: python-no-eval }, { id: rst-backticks }]
- repo: https://example.org/pre-commit/pre-commit-hooks
  rev: 1.10
  hooks: [{ id: check-json }, { id: elsewhere, files: \.go$ }]
";

#[test]
fn the_standard_hooks_are_built_in_and_the_others_are_not_fetched() {
    let project = Project::with_file(FILE, REMOTE);
    project
        .stage("a.md", "kept  \ncut \n")
        .stage("base.in", "b\na\n")
        .stage("a.py", "eval(text)\n");
    let report = project.run(&["pre-commit"]).exits(1);
    assert_eq!(
        [project.read("a.md"), project.read("base.in")],
        ["kept  \ncut\n", "a\nb\n"]
    );
    report.job("python-no-eval").is("failed").prints("a.py:1");
    report
        .job("check-json")
        .is("blocked")
        .because("not fetched")
        .because("example.org");
    for name in ["file-contents-sorter", "rst-backticks", "elsewhere"] {
        report.job(name).is("skipped");
    }
    project
        .pinfold(&["validate"])
        .exits(0)
        .says("not fetched")
        .says("https://example.org/pre-commit/pre-commit-hooks at 1.10");
}

#[test]
fn each_known_search_finds_what_it_is_for_and_no_more() {
    for (id, name, bad, good) in [
        (
            "python-check-blanket-noqa",
            "a.py",
            "x  # NOQA",
            "x  # noqa: E501",
        ),
        (
            "python-check-blanket-type-ignore",
            "a.py",
            "x  # type: ignore",
            "x  # type: ignore[misc]",
        ),
        (
            "python-check-mock-methods",
            "a.py",
            "m.assert_called_once",
            "m.assert_called_once(); Mock.assert_called",
        ),
        ("python-no-eval", "a.py", "eval(x)", "literal_eval(x)"),
        (
            "python-no-log-warn",
            "a.py",
            "log.warn(x)",
            "warnings.warn(x)",
        ),
        (
            "python-use-type-annotations",
            "a.py",
            "x = 1  # type: int",
            "x  # type: ignore",
        ),
        (
            "rst-backticks",
            "a.rst",
            "use `code` here",
            "use ``code`` or `a link`_",
        ),
        ("rst-directive-colons", "a.rst", ".. note:", ".. note::"),
        ("rst-inline-touching-normal", "a.rst", "a``b``", "a ``b``"),
        (
            "text-unicode-replacement-char",
            "a.txt",
            "caf\u{FFFD}",
            "café",
        ),
    ] {
        let config = format!(
            "repos: [{{ repo: 'https://github.com/pre-commit/pygrep-hooks', rev: v1, hooks: [{{ id: {id} }}] }}]"
        );
        let project = Project::with_file(FILE, &config);
        project.stage(name, format!("{good}\n{bad}\n"));
        let report = project.run(&["pre-commit"]).exits(1);
        let findings = report.job(id).document["findings"].as_array().unwrap();
        assert_eq!(
            findings
                .iter()
                .map(|finding| &finding["line"])
                .collect::<Vec<_>>(),
            [2],
            "{id}"
        );
    }
}

#[test]
fn a_long_list_goes_in_batches_and_every_file_is_judged() {
    let project = Project::with_file(
        FILE,
        &local(
            "",
            "count entry: \"sh -c 'echo batch of $#' --\", files: txt$",
        ),
    );
    (0..1500).for_each(|number| _ = project.write(format!("{number:0100}.txt"), ""));
    let log = project
        .run(&["pre-commit", "--all-files"])
        .exits(0)
        .job("count")
        .log();
    let sizes: Vec<usize> = log
        .lines()
        .map(|line| line.rsplit(' ').next().unwrap().parse().unwrap())
        .collect();
    assert_eq!((sizes.len(), sizes.iter().sum()), (2, 1500));
}

#[test]
fn faults_are_reported_at_their_lines() {
    let config = "repos:\n- repo: local\n  hooks:\n  - id: a\n    name: a\n    entry: a\n    language: system\n    files: '('\n    types: [pyton]\n    log_file: /etc/x\n- repo: https://example.org/x\n  hooks: []\n";
    let problems = Project::with_file(FILE, config).problems(&[]).join("\n");
    for part in [
        ":8 this is not a valid regular",
        ":9 `pyton` is not",
        ":10 pinfold does not honour `log_file`",
        ":11 a repository has `repo` and `rev`",
    ] {
        assert_has(&problems, part);
    }
}
