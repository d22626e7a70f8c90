//! lefthook's files, against lefthook itself.

use super::twins::{Deeds, Twins};
use crate::support::{Project, Started, assert_lacks, tools};

impl Twins {
    fn of_lefthook(config: &str) -> Self {
        Self::new("lefthook.yml", config)
    }

    #[track_caller]
    fn agree_on(&self, hook: &str, in_order: bool) -> Deeds {
        self.agree_with(hook, &[], in_order)
    }

    #[track_caller]
    fn agree_with(&self, hook: &str, variables: &[(&str, &str)], in_order: bool) -> Deeds {
        let lefthook = tools::node_tool("lefthook");
        self.agree(
            (&lefthook, &["run", hook, "--no-auto-install"]),
            &["run", hook],
            variables,
            in_order,
        )
    }
}

pub const GLOBS: &str = r#"
pre-commit:
  commands:
    any-depth: { glob: "*.js", run: "./say any-depth {staged_files}" }
    not-on-top: { glob: "**/*.js", run: "./say not-on-top {staged_files}" }
    between: { glob: "src/**/*.{js,ts}", run: "./say between {staged_files}" }
    classes: { glob: ["[a-b].?s", "[!a-z]*"], run: "./say classes '{staged_files}'" }
    excluded: { glob: "*.js", exclude: ["web/*", "b.js"], run: './say excluded "{staged_files}"' }
    none: { glob: "*.go", run: "./say none {staged_files}" }
    rooted: { root: web/, glob: "web/**", run: "../say rooted {staged_files}" }
    trigger: { glob: "*.md", run: "./say trigger" }
    untriggered: { glob: "*.go", run: "./say untriggered" }
    whole: { glob: "o*.js", run: "./say whole {all_files}" }
"#;

#[test]
fn globs_select_the_same_files() {
    let deeds = Twins::of_lefthook(GLOBS).agree_on("pre-commit", true);
    assert_eq!(
        deeds.files_of("any-depth"),
        ["B.JS", "a.js", "it's here.js", "src/c.js", "web/f.js"]
    );
    assert_eq!(deeds.files_of("between"), ["src/deep/d.ts"]);
    assert_eq!(deeds.files_of("rooted"), ["f.js", "lib/g.css"]);
    assert_eq!(deeds.files_of("whole"), ["old.js"]);
}

#[test]
fn so_do_doublestar_globs() {
    let deeds = Twins::of_lefthook(&format!("glob_matcher: doublestar{GLOBS}"))
        .agree_on("pre-commit", true);
    assert_eq!(
        deeds.files_of("any-depth"),
        ["B.JS", "a.js", "it's here.js"]
    );
    assert_eq!(deeds.files_of("between"), ["src/c.js", "src/deep/d.ts"]);
}

#[test]
fn file_commands_types_and_templates_agree() {
    let twins = Twins::of_lefthook(
        r#"
templates: { tool: ./say }
pre-commit:
  jobs:
    - { name: listed, files: "git ls-files old.js docs; echo missing", run: "{tool} listed {files}" }
    - { name: unlisted, files: "true", run: "./say unlisted" }
    - { name: programs, file_types: executable, run: "./say programs {all_files}" }
    - { name: binaries, file_types: [binary], run: "./say binaries {staged_files}" }
    - { name: named, run: "./say {lefthook_job_name} {unknown} {args}" }
    - { name: inner, glob: "src/*", run: "sh -c './say inner {staged_files}'" }
    - { name: env, env: { PLAIN: 15, GROWN: "${LANG}x" }, run: './say env $PLAIN $GROWN' }
"#,
    );
    let deeds = twins
        .both(|project| _ = project.stage("blob", b"\0\x01\x02"))
        .agree_with("pre-commit", &[("LANG", "C")], true);
    assert_eq!(
        deeds.jobs(),
        ["listed", "programs", "binaries", "named", "inner", "env"]
    );
    assert_eq!(deeds.files_of("inner"), ["src/c.js", "src/deep/d.ts"]);
    assert_eq!(deeds.files_of("env"), ["15", "Cx"]);
}

#[test]
fn jobs_come_first_then_sorted_commands_then_scripts_and_a_failure_stops_none() {
    let twins = Twins::of_lefthook(
        r#"
pre-commit:
  scripts:
    "check.sh": { runner: sh }
  commands:
    zebra: { run: ./say zebra }
    10-late: { run: ./say late }
    apple: { run: ./say apple; exit 1 }
    2-early: { run: ./say early }
    urgent: { run: ./say urgent, priority: 1 }
  jobs:
    - run: ./say job
  setup:
    - run: ./say setup; exit 1
"#,
    );
    let twins = twins.both(|project| {
        drop(
            project
                .write_executable(".lefthook/pre-commit/check.sh", "./say script\n")
                .git(&["add", "-A"]),
        )
    });
    let deeds = twins.agree_on("pre-commit", true);
    assert_eq!(
        deeds.jobs(),
        [
            "setup", "job", "urgent", "early", "late", "apple", "zebra", "script"
        ]
    );
    assert!(!deeds.passed);
}

#[test]
fn groups_pass_on_their_filters_and_pipes_stop() {
    let twins = Twins::of_lefthook(
        r#"
pre-commit:
  jobs:
    - name: pipe
      glob: "*.md"
      env: { WORD: outer }
      group:
        piped: true
        jobs:
          - { glob: "*.py", run: "./say wider {staged_files} $WORD" }
          - group:
              parallel: true
              jobs: [{ run: ./say fails; exit 1 }, { run: ./say beside }]
          - run: ./say stopped
    - run: ./say after
"#,
    );
    let deeds = twins.agree_on("pre-commit", false);
    assert_eq!(deeds.jobs(), ["after", "beside", "fails", "wider"]);
    assert_eq!(deeds.files_of("wider"), ["docs/e.md", "outer", "tool.py"]);
    let report = twins.ours.run(&["pre-commit"]).exits(1);
    assert!(report.job("./say after").started() >= report.job("./say beside").finished());
}

#[test]
fn conditions_and_exclusions_agree() {
    let twins = Twins::of_lefthook(
        r#"
pre-commit:
  exclude_tags: [slow]
  jobs:
    - { name: any, only: [merge, { ref: "ma*" }], run: ./say any }
    - { name: none, only: [merge, rebase], run: ./say none }
    - { name: state, skip: merge, run: ./say state }
    - { name: asked, skip: [{ run: test -e a.js }], run: ./say asked }
    - { name: slow-one, tags: [slow], run: ./say slow }
    - { name: by-name, run: ./say by-name }
    - { name: by-tag, tags: style, run: ./say by-tag }
    - { name: off, skip: true, group: { jobs: [{ run: ./say off }] } }
"#,
    );
    let deeds = twins.agree_with(
        "pre-commit",
        &[("LEFTHOOK_EXCLUDE", "by-name,style"), ("merge", "1")],
        true,
    );
    assert_eq!(deeds.jobs(), ["any", "state"]);
    let emptied = twins.both(|project| _ = project.commit_all());
    assert!(emptied.agree_on("pre-commit", true).said.is_empty());
}

#[test]
fn fixes_pass_and_only_stage_fixed_stages_its_own_files() {
    let config = r#"
pre-commit:
  commands:
    a: { glob: "*.md", stage_fixed: true, run: "sed -i s/text/staged/ {staged_files}; echo also > old.js; echo new > log" }
    b: { glob: "*.py", run: "sed -i s/text/left/ {staged_files}" }
    c: { glob: "*.ts", run: "sed -i s/text/added/ {staged_files} && git add {staged_files}" }
"#;
    let deeds = Twins::of_lefthook(config).agree_on("pre-commit", true);
    assert!(deeds.passed);
    for line in [
        "A  docs/e.md",
        "AM tool.py",
        " M old.js",
        "?? log",
        "A  src/deep/d.ts",
    ] {
        assert!(
            deeds.status.lines().any(|found| found == line),
            "{line}\n{}",
            deeds.status
        );
    }
    let strict = "pre-commit:\n  fail_on_changes: always\n  jobs: [{ run: echo more >> old.js }]\n";
    let twins = Twins::of_lefthook(strict);
    twins
        .ours
        .run(&["pre-commit"])
        .exits(1)
        .job("echo more >> old.js")
        .fails("it changed old.js");
}

#[test]
fn stage_fixed_waits_for_trust() {
    let project = Project::with_file(
        "lefthook.yml",
        "pre-commit:\n  commands:\n    fix: { run: 'echo fixed | tee {staged_files}', stage_fixed: true }\n",
    );
    project
        .stage("a.txt", "broken\n")
        .run(&["pre-commit"])
        .exits(1)
        .job("fix")
        .fails("waits for `pinfold trust`");
    assert_eq!(project.staged("a.txt"), "broken\n");
}

#[test]
fn a_git_add_that_cannot_reach_the_commit_stops_it() {
    let project = Project::with_file(
        "lefthook.yml",
        "pre-commit:\n  commands:\n    fix: { run: sh fix.sh }\n",
    )
    .trusted();
    project
        .stage("fix.sh", "echo fixed > a.txt; git add a.txt\n")
        .stage("a.txt", "broken\n");
    project
        .run(&["pre-commit"])
        .exits(1)
        .job("fix")
        .fails("it changed a.txt");
}

#[test]
fn extends_and_the_local_file_are_laid_over_the_main_one() {
    let twins = Twins::of_lefthook(
        r#"
extends: ["more/*.yml"]
pre-commit:
  jobs: [{ name: kept, glob: "*.md", run: "./say main {staged_files}" }]
  commands:
    wrapped: { run: ./say wrapped }
    dropped: { run: ./say dropped }
"#,
    );
    let twins = twins.both(|project| {
        project.write("more/a.yml", "extends: [deeper.json]\npre-commit:\n  jobs: [{ name: kept, glob: '*.py' }, { run: ./say added }]\n");
        project.write("deeper.json", r#"{ "pre-commit": { "commands": { "deep": { "run": "./say deep" } } } }"#);
        project.write("lefthook-local.toml", "[pre-commit.commands]\nwrapped.run = '{cmd} locally'\ndropped.skip = true\n");
    });
    let deeds = twins.agree_on("pre-commit", true);
    assert_eq!(
        deeds.said,
        ["main tool.py", "added -", "deep -", "wrapped locally"]
    );
}

#[test]
fn a_hook_of_any_name_and_pushed_files_agree() {
    let config = r#"
lint:
  commands:
    staged: { glob: "*.md", run: "./say staged {staged_files}" }
    lone: { glob: "*.go", run: ./say lone }
pre-push:
  commands:
    staged: { glob: "*.ts", run: "./say pushed {push_files}" }
    idle: { glob: "*.go", run: ./say idle }
"#;
    let Twins { theirs, ours } = Twins::of_lefthook(config);
    let twins = Twins {
        theirs: theirs.with_remote(),
        ours: ours.with_remote(),
    };
    assert_eq!(
        twins.agree_on("lint", true).said,
        ["lone -", "staged docs/e.md"]
    );
    let twins = twins.both(|project| _ = project.commit_all());
    assert_eq!(
        twins.agree_on("pre-push", true).said,
        ["pushed src/deep/d.ts"]
    );
    twins.ours.run(&["pre-push"]).job("staged").is("success");
}

#[test]
fn the_old_form_of_exclude_is_a_regular_expression() {
    let config = "skip_output: [meta]\npre-commit:\n  commands:\n    old: { glob: '*.js', exclude: '(^|/)(c|f)\\.js$', tags: one two, run: './say old {staged_files}' }\n";
    let lefthook = tools::node_tool("lefthook-1");
    let deeds = Twins::of_lefthook(config).agree(
        (&lefthook, &["run", "pre-commit", "--no-auto-install"]),
        &["run", "pre-commit"],
        &[],
        true,
    );
    assert_eq!(deeds.files_of("old"), ["B.JS", "a.js", "it's here.js"]);
}

#[test]
fn git_starts_it_in_the_place_of_lefthook_which_no_longer_runs_outside_the_sandbox() {
    let config = "pre-commit:\n  commands:\n    peek: { run: cat ~/private }\ncommit-msg:\n  commands:\n    message: { run: 'grep -x work {1} && grep -x work \"$(git rev-parse --git-dir)/COMMIT_EDITMSG\"' }\n";
    let project = Project::with_file("lefthook.yml", config);
    project
        .write(project.home.join("private"), "swordfish\n")
        .stage("a.txt", "a\n");
    Started::new(&mut project.command(tools::node_tool("lefthook"), &["install"]))
        .finish()
        .exits(0);
    project.pinfold(&["install"]).exits(0);
    assert_lacks(
        &project.commit().exits(1).says("using lefthook.yml").all(),
        "swordfish",
    );
    let commit = |variable, value| {
        Started::new(
            project
                .command("git", &["commit", "--allow-empty", "--message=work"])
                .env(variable, value),
        )
        .finish()
        .exits(0)
        .all()
    };
    let output = commit("LEFTHOOK_EXCLUDE", "peek");
    assert_eq!(output.matches("[message] work").count(), 2, "{output}");
    project.stage("b.txt", "b\n");
    assert_lacks(&commit("LEFTHOOK", "0"), "swordfish");
    project.stage("c.txt", "c\n").write(
        "other.yml",
        "pre-commit: { jobs: [{ name: other, run: echo instead }] }",
    );
    assert!(commit("LEFTHOOK_CONFIG", "other.yml").contains("[other] instead"));
}

#[test]
fn whatever_executes_is_sandboxed_and_whatever_reaches_outside_is_refused() {
    let project = Project::with_file("lefthook.yml", "");
    let outside = project.elsewhere.display();
    project.write(
        "lefthook.yml",
        format!(
            r#"
rc: ./rc.sh
lefthook: touch {outside}/launcher
templates: {{ tool: "touch {outside}/template" }}
check:
  setup: [{{ run: "touch {outside}/setup" }}]
  jobs:
    - name: all
      skip: [{{ run: "touch {outside}/skip" }}]
      files: "touch {outside}/files; echo rc.sh"
      env: {{ SEEN: "$PRIVATE" }}
      run: "{{tool}}; echo \"seen <$SEEN> from $FROM\""
"#
        ),
    );
    project.write("rc.sh", format!("touch {outside}/rc; FROM=rc\n"));
    project
        .run_with(&[("PRIVATE", "swordfish")], &["check"])
        .job("all")
        .prints("seen <> from rc");
    assert_eq!(project.elsewhere.read_dir().unwrap().count(), 0);
    project
        .write(
            project.elsewhere.join("other.yml"),
            "check: { jobs: [{ run: echo }] }",
        )
        .write(".env", "a: b");
    project.link("link.yml", project.elsewhere.join("other.yml"));
    for (path, why) in [
        ("../elsewhere/other.yml", "outside the repository"),
        (&format!("{outside}/other.yml"), "outside the repository"),
        ("link.yml", "outside the repository"),
        (".env", "named like a secret"),
        (".git/config", "git's own"),
        ("lefthook.yml", "extends itself"),
    ] {
        project
            .write("lefthook.yml", format!("extends: ['{path}']"))
            .pinfold(&["validate"])
            .exits(2)
            .says(why);
    }
}

#[test]
fn keys_that_are_not_honoured_are_named_with_their_file_and_line() {
    let config = "colors: false\nshared: &shared { run: 'true' }\nremotes:\n  - git_url: https://example.org/hooks\npre-commit:\n  commands:\n    a: *shared\n";
    let project = Project::with_file("lefthook.yml", config);
    project.write(
        "lefthook-local.yml",
        "pre-commit:\n  commands:\n    a:\n      interactive: true\n      globs: x\n",
    );
    assert_eq!(
        project.problems(&[]),
        [
            "warning lefthook.yml:1 pinfold does not honour `colors`",
            "warning lefthook.yml:4 the remote https://example.org/hooks is not fetched, so its jobs do not run",
            "warning lefthook-local.yml:4 pinfold does not honour `interactive`",
            "warning lefthook-local.yml:5 unknown key `globs`, which has no effect",
        ]
    );
    project
        .pinfold(&["validate"])
        .exits(0)
        .says("did you mean `glob`?");
    project
        .stage("a.txt", "a\n")
        .pinfold(&["hook", "pre-commit"])
        .exits(0)
        .says("lefthook.yml:1, lefthook.yml:4");
}
