//! `daft.yml`.

use crate::support::{Project, assert_has, assert_lacks};

pub const SET_UP: &str = r#"
hooks:
  worktree-post-create:
    jobs:
      - name: packages
        run: npm install --offline --no-audit --no-fund
      - name: settings
        run: cp .env.example .env
      - name: note
        needs: [packages, settings]
        run: echo "$DAFT_HOOK {branch} {worktree_slug} $DAFT_IS_NEW_BRANCH $DAFT_BASE_BRANCH $(basename "$DAFT_SOURCE_WORKTREE")" > {worktree_path}/note
"#;

#[test]
fn a_new_worktree_is_set_up_in_place_once_the_repository_is_trusted() {
    let project = Project::with_file("daft.yml", SET_UP);
    project
        .write(
            "package.json",
            r#"{ "dependencies": { "near": "file:near" } }"#,
        )
        .write("near/package.json", r#"{ "name": "near" }"#);
    project
        .write(".env.example", "KEY=\n")
        .commit_all()
        .pinfold(&["install"])
        .exits(0)
        .says("post-checkout");
    project
        .try_git(&["worktree", "add", "../first"])
        .exits(0)
        .says("3 jobs did not run for lack of trust");
    assert!(!project.has("../first/.env"));
    project
        .pinfold(&["trust", "--yes"])
        .exits(0)
        .says("work in place");
    project
        .try_git(&["worktree", "add", "-b", "$(x)/y", "../Second Tree"])
        .exits(0);
    assert_eq!(project.read("../Second Tree/.env"), "KEY=\n");
    assert!(project.has("../Second Tree/node_modules/near"));
    assert_eq!(
        project.read("../Second Tree/note"),
        "worktree-post-create $(x)/y second-tree true main my project\n"
    );
    project.try_git(&["checkout", "-b", "other"]).exits(0);
    project
        .try_git(&["checkout", "--orphan", "orphan"])
        .exits(0);
    project.try_git(&["checkout", "main"]).exits(0);
    assert!(!project.has(".env"));
}

#[test]
fn a_clone_fires_both_events_and_is_not_trusted() {
    let config = "hooks:\n  post-clone:\n    jobs: [{ name: cloned, run: touch made }]\n  worktree-post-create:\n    jobs: [{ name: created, run: touch made }]\n";
    let project = Project::with_file("daft.yml", config).trusted();
    project.pinfold(&["install", "--global"]).exits(0);
    let output = project.try_git(&["clone", ".", "../clone"]).exits(0).all();
    assert!(
        output.find("cloned").unwrap() < output.find("created").unwrap(),
        "{output}"
    );
    assert!(!project.has("../clone/made"));
    let output = project
        .try_git(&["worktree", "add", "../tree"])
        .exits(0)
        .all();
    assert_lacks(&output, "cloned");
    assert!(project.has("../tree/made"));
}

#[test]
fn needs_conditions_and_platforms_decide_what_runs() {
    let project = Project::with_file(
        "daft.yml",
        r#"
hooks:
  pre-merge:
    exclude_tags: [slow]
    jobs:
      - { name: after-skipped, needs: [apple, variable, slow], run: [echo one, echo two] }
      - { name: apple, os: macos, run: exit 1 }
      - { name: each, run: { macos: exit 1, linux: echo on linux } }
      - { name: other-system, run: { windows: exit 1 } }
      - { name: variable, skip: merge, run: exit 1 }
      - { name: state, skip: [merge, rebase], run: "true" }
      - { name: all, only: [{ ref: main }, { run: exit 1, desc: not today }], run: exit 1 }
      - { name: slow, tags: [slow], run: exit 1 }
      - { name: broken, run: exit 3, fail_text: ask for help }
      - { name: behind, needs: [broken], run: "true" }
      - { name: valued, only: { env: { WANTED: "1" } }, run: "true" }
"#,
    );
    let report = project.run_with(&[("merge", "1")], &["pre-merge"]).exits(1);
    report.job("after-skipped").is("success").prints("one\ntwo");
    report.job("each").prints("on linux");
    report.job("state").is("success");
    report.job("all").is("skipped").because("not today");
    report.job("broken").fails("ask for help");
    report.job("behind").is("dep-failed");
    report.job("valued").is("blocked").because("WANTED");
    for name in ["apple", "other-system", "variable", "slow"] {
        report.job(name).is("skipped");
    }
    project
        .run_with(&[("WANTED", "1")], &["valued", "--trust"])
        .job("valued")
        .is("success");
    project
        .run_with(&[("WANTED", "2")], &["valued", "--trust"])
        .job("valued")
        .is("skipped");
}

#[test]
fn groups_and_modes_set_the_order() {
    let config = |mode| {
        format!(
            r#"
hooks:
  pre-merge:
    {mode}: true
    jobs:
      - name: checks
        group: {{ parallel: true, jobs: [{{ name: a, run: exit 1 }}, {{ name: b, run: sleep 0.1 }}] }}
      - {{ name: last, run: "true" }}
      - {{ name: first, run: "true", priority: -1 }}
  worktree-pre-remove:
    jobs:
      - {{ name: last, needs: [inner], run: "true" }}
      - {{ name: inner, group: {{ piped: true, jobs: [{{ name: a, run: "true" }}, {{ name: b, run: exit 1 }}] }} }}
"#
        )
    };
    let report = Project::with_file("daft.yml", &config("piped"))
        .run(&["pre-merge"])
        .exits(1);
    report.job("last").is("dep-failed");
    assert_eq!(report.order()[0], "first");
    let project = Project::with_file("daft.yml", &config("follow"));
    let report = project.run(&["pre-merge"]).exits(1);
    assert!(report.job("last").is("success").started() >= report.job("b").finished());
    // This hook's failure only warns.
    project
        .run(&["worktree-pre-remove"])
        .exits(0)
        .job("last")
        .is("dep-failed")
        .because("`b`");
}

#[test]
fn background_jobs_keep_their_needs() {
    let config = "hooks:\n  worktree-post-create:\n    background: true\n    jobs:\n      - { name: seed, needs: [migrate], run: cat table }\n      - { name: migrate, run: sleep 0.2; echo made > table }\n";
    let project = Project::with_file("daft.yml", config).trusted();
    assert_eq!(
        project.run(&["worktree-post-create"]).exits(0).document["status"],
        "running"
    );
    let report = project
        .pinfold(&["wait", "last", "--json"])
        .report()
        .exits(0);
    assert!(report.job("seed").is("success").started() >= report.job("migrate").finished());
    project
        .run_with(
            &[("DAFT_NO_BACKGROUND_JOBS", "1")],
            &["worktree-post-create"],
        )
        .job("seed")
        .is("success");
}

#[test]
fn merge_hooks_judge_the_changed_files_and_git_does_not_fire_them() {
    let project = Project::with_file(
        "daft.yml",
        r#"
hooks:
  pre-merge:
    exclude: ["**/*.lock"]
    jobs:
      - { name: top, glob: "*.{js,lock}", run: "echo {changed_files} > \"$DAFT_MERGE_TARGET_PATH/list\"" }
      - { name: deep, glob: "src/**", root: "{merge_source_path}/src", run: "ls; echo $DAFT_MERGE_TARGET_BRANCH" }
      - { name: docs, only: [{ changed: "docs/**" }], run: exit 1 }
      - { name: code, only: [{ changed: [src/**] }], run: "true" }
      - { name: listed, files: "echo daft.yml", run: "echo {changed_files}" }
  post-merge:
    jobs: [{ name: merged, run: echo after daft }]
"#,
    );
    project.git(&["checkout", "-b", "topic"]);
    project
        .write("a.js", "")
        .write("a.lock", "")
        .write("src/b.js", "")
        .commit_all();
    let report = project.run(&["pre-merge", "--from-ref", "main"]).exits(0);
    assert_eq!(project.read("list"), "a.js\n");
    report.job("deep").prints("b.js\nmain");
    report.job("docs").is("skipped");
    report.job("code").is("success");
    report.job("listed").prints("daft.yml");
    assert_lacks(
        &project.pinfold(&["hook", "post-merge", "0"]).exits(0).all(),
        "after daft",
    );
    project
        .run(&["post-merge"])
        .job("merged")
        .prints("after daft");
}

#[test]
fn extends_hook_files_and_the_local_file_replace_whole_jobs() {
    let config = "extends: [more.yml]\nrc: env.sh\nenv: { values: { APP: 'app-{worktree_slug}' } }\ntasks:\n  run:\n    jobs:\n      - { name: a, run: echo main, env: { X: kept } }\n      - { name: b, run: echo main }\nhooks:\n  worktree-pre-remove:\n    jobs: [{ name: old, run: echo }]\n";
    let project = Project::with_file("daft.yml", config);
    project.write(
        "more.yml",
        "tasks: { run: { jobs: [{ name: a, run: 'echo extended $X $APP $FROM' }] } }",
    );
    project.write(
        "daft.local.yml",
        "tasks: { run: { jobs: [{ name: b, script: b.sh, runner: sh, args: '{job_name}' }] } }",
    );
    project
        .write(".daft/b.sh", "echo local \"$@\"")
        .write("env.sh", "FROM=rc")
        .write(
            "worktree-pre-remove.yml",
            "jobs: [{ name: new, run: echo }]",
        );
    let report = project.run(&["--", "more words"]).exits(0);
    report
        .job("a")
        .prints("extended app-my-project rc more words");
    report.job("b").prints("local b more words");
    assert_eq!(project.run(&["worktree-pre-remove"]).order(), ["new"]);
}

#[test]
fn what_daft_s_own_validation_refuses_is_refused() {
    for (jobs, fault) in [
        ("[{ name: a, needs: [b], run: x }]", "there is no job `b`"),
        (
            "[{ name: a, needs: [b], run: x }, { name: b, needs: [a], run: x }]",
            "cycle",
        ),
        (
            "[{ name: a, run: x }, { name: a, run: y }]",
            "two jobs named `a`",
        ),
        ("[{ name: a }]", "one of `run`, `script` and `group`"),
    ] {
        let project = Project::with_file(
            "daft.yml",
            &format!("hooks:\n  pre-merge:\n    jobs: {jobs}\n"),
        );
        let problems = project.problems(&[]).join("\n");
        assert_has(&problems, "error daft.yml:3");
        assert_has(&problems, fault);
    }
}

#[test]
fn the_remote_s_address_is_for_trusted_jobs_and_has_no_password() {
    let project = Project::with_file(
        "daft.yml",
        "tasks: { run: { jobs: [{ name: a, run: 'echo \"<{repository_url}>\"' }] } }",
    );
    project.git(&[
        "remote",
        "add",
        "origin",
        "https://me:swordfish@example.org/x.git",
    ]);
    project.run(&[]).job("a").prints("<>");
    project
        .run(&["--trust"])
        .job("a")
        .prints("<https://example.org/x.git>");
}
