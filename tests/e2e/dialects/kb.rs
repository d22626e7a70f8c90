//! KB Labs workflows.

use crate::support::{Project, assert_has};

/// Prints its handler's name, and fails if that starts with `b`.
const PLUGIN: &str = r#"(module
    (import "wasi_snapshot_preview1" "args_get" (func $args (param i32 i32) (result i32)))
    (import "wasi_snapshot_preview1" "fd_write" (func $write (param i32 i32 i32 i32) (result i32)))
    (import "wasi_snapshot_preview1" "proc_exit" (func $exit (param i32)))
    (memory (export "memory") 1)
    (func (export "_start")
        (drop (call $args (i32.const 0) (i32.const 256)))
        (i32.store (i32.const 8) (i32.const 4))
        (drop (call $write (i32.const 1) (i32.const 4) (i32.const 1) (i32.const 16)))
        (call $exit (i32.eq (i32.load8_u (i32.load (i32.const 4))) (i32.const 98)))))"#;

pub const PIPELINE: &str = r#"{
  "name": "shipping", "version": "3", "on": { "manual": true, "push": true }, "env": { "STAGE": "test" },
  "inputs": { "handler": { "type": "string", "default": "none" } },
  "jobs": {
    "pack": {
      "runsOn": "sandbox", "isolation": "balanced", "timeoutMs": 90000, "artifacts": { "produce": ["out"] },
      "steps": [{ "name": "Pack", "uses": "builtin:shell", "with": { "command": "mkdir out; echo $STAGE > out/parcel" } }]
    },
    "weigh": {
      "runsOn": "sandbox", "priority": "high", "artifacts": { "consume": ["out"] },
      "retries": { "max": 2, "backoff": "lin", "initialIntervalMs": 1 },
      "steps": [{ "name": "Weigh", "run": "cat out/parcel; test $PINFOLD_ATTEMPT = 2" }]
    },
    "never": { "runsOn": "local", "if": "${{ trigger.type == 'push' }}", "steps": [{ "name": "No", "run": "exit 1" }] },
    "ship": {
      "runsOn": "sandbox", "needs": ["weigh", "never"], "concurrency": { "group": "dock", "cancelInProgress": false },
      "secrets": ["PASS"], "env": { "STAGE": "live" },
      "steps": [
        { "name": "Ship", "uses": "plugin:post:send", "with": { "to": "far" } },
        { "name": "Drop", "uses": "plugin:@acme/post#bang", "if": "inputs.handler == 'bang'" }
      ],
      "hooks": {
        "pre": [{ "name": "Open", "run": "echo open $STAGE ${{ secrets.PASS }}" }],
        "onSuccess": [{ "name": "Sign", "uses": "plugin:post:sign" }],
        "onFailure": [{ "name": "Call", "uses": "plugin:post:call" }],
        "post": [{ "name": "Shut", "run": "echo shut" }]
      }
    }
  }
}"#;

#[test]
fn a_pipeline_runs_with_its_artifacts_retries_hooks_secrets_and_plugins() {
    let project = Project::with_file("ship.json", PIPELINE);
    assert_has(
        &project.problems(&["-f", "ship.json"]).join("\n"),
        "warning ship.json:19 there is no module for the plugin `post`",
    );
    project
        .write(".kb/plugins/post.wasm", wat::parse_str(PLUGIN).unwrap())
        .commit_all();
    assert_eq!(project.problems(&["-f", "ship.json"]), [""; 0]);
    project
        .run(&["-f", "ship.json"])
        .exits(3)
        .job("ship")
        .is("blocked")
        .because("PASS");
    project.set_secret(&["PASS"], "swordfish").exits(0);
    let report = project.run(&["-f", "ship.json", "--trust"]).exits(0);
    assert_eq!(report.job("weigh").prints("test").document["attempts"], 2);
    report.job("never").is("skipped");
    assert_eq!(
        report.job("ship").log(),
        "open live ***\nsend\nsign\nshut\n"
    );
    let report = project
        .run(&["-f", "ship.json", "--trust", "--input", "handler=bang"])
        .exits(1);
    assert_eq!(
        report.job("ship").is("failed").log(),
        "open live ***\nsend\nbang\ncall\nshut\n"
    );
}

#[test]
fn a_plugin_may_be_declared_in_pinfold_toml() {
    let project = Project::new("plugins.post.path = 'elsewhere.wasm'");
    project.write("elsewhere.wasm", wat::parse_str(PLUGIN).unwrap());
    project.write(
        "a.yml",
        "jobs: { a: { runsOn: sandbox, steps: [{ name: A, uses: 'plugin:post:send' }] } }",
    );
    project
        .run(&["-f", "a.yml"])
        .exits(0)
        .job("a")
        .prints("send");
}

#[test]
fn steps_have_their_streams_as_outputs_and_other_jobs_read_them() {
    let workflow = r#"
name: outputs
version: "1"
on: { manual: true }
jobs:
  first:
    runsOn: sandbox
    steps:
      - { name: A, id: marked, run: "echo '::kb-output::{\"size\": {\"kb\": 3}}'; echo '::kb-output::{'" }
      - { name: B, id: whole, run: "echo '{\"verdict\": \"fine; rm x\"}'" }
      - name: C
        id: soft
        uses: builtin:shell
        with: { command: "echo $WORD >&2; exit 4", throwOnError: false, env: { WORD: oops } }
      - name: D
        uses: builtin:gate
        with: { decision: steps.soft.outputs.ok, routes: { "false": { skipTo: end } }, maxIterations: 2 }
      - { name: E, run: exit 1 }
      - { name: F, id: end, run: "echo ${{ steps.soft.outputs.exitCode }} ${{ steps.soft.outputs.stderr }} {files}" }
  second:
    runsOn: sandbox
    if: steps.marked.outputs.size.kb == 3
    steps:
      - { name: G, run: "echo ${{ steps.whole.outputs.verdict }}" }
      - { name: H, uses: "workflow:inner", with: { word: "${{ steps.marked.outputs.size.kb }}" } }
  curious:
    runsOn: sandbox
    steps: [{ name: I, run: "echo ${{ env.PRIVATE }}" }]
"#;
    let project = Project::with_file(".kb/workflows/outer.yml", workflow);
    let inner = "inputs: { word: { type: number } }\njobs: { say: { runsOn: sandbox, steps: [{ name: A, run: 'echo got ${{ inputs.word }}' }] } }";
    project
        .write(".kb/workflows/inner.yaml", inner)
        .pinfold(&["run"])
        .exits(2)
        .says("choose one with -f");
    let report = project.run(&["-f", ".kb/workflows/outer.yml"]).exits(3);
    report.job("first").is("success").prints("4 oops\n {files}");
    report.job("second").is("success").prints("fine; rm x");
    report.job("second/say").prints("got 3");
    report.job("curious").is("blocked").because("PRIVATE");
}
