use crate::support::{Project, assert_has};

const WORKFLOW: &str = r#"
    inputs = { verdict = '', passes = 1 }
    [[jobs.job.steps]]
    id = 'work'
    register = 'verdict'
    run = 'echo ${{ trigger.payload.note || "work" }} | tee -a log; [ $(wc -l < log) -lt ${{ inputs.passes }} ] && echo again || echo ${{ inputs.verdict }}'
    [[jobs.job.steps]]
    id = 'gate'
    uses = 'builtin:gate'
    with.decision = 'steps.work.outputs.verdict'
    with.routes = { ok = 'continue', bad = 'fail', quick = { skip-to = 'end' }, again = { restart-from = 'work', context.note = 'redo' } }
    [[jobs.job.steps]]
    run = 'echo middle'
    [[jobs.job.steps]]
    id = 'end'
    run = 'echo end ${{ steps.gate.outputs.action }} ${{ steps.gate.outputs.iteration }}'"#;

#[test]
fn a_gate_routes_on_a_value_and_repeats_only_so_often() {
    for (verdict, passes, log, reason) in [
        ("ok", 1, "work\nok\nmiddle\nend continue 1\n", None),
        ("quick", 1, "work\nquick\nend skip 1\n", None),
        (
            "ok",
            3,
            "work\nagain\nredo\nagain\nredo\nok\nmiddle\nend continue 3\n",
            None,
        ),
        (
            "ok",
            4,
            "work\nagain\nredo\nagain\nredo\nagain\n",
            Some("after 3 passes"),
        ),
        ("bad", 1, "work\nbad\n", Some("does not let `bad` pass")),
        (
            "unknown",
            1,
            "work\nunknown\n",
            Some("does not let `unknown` pass"),
        ),
    ] {
        let report = Project::new(WORKFLOW).run(&[
            "--input",
            &format!("verdict={verdict}"),
            "--input",
            &format!("passes={passes}"),
        ]);
        let job = report.job("job");
        assert_eq!(
            (
                job.log().as_str(),
                job.document["steps"].as_array().unwrap().len()
            ),
            (log, 4)
        );
        match reason {
            Some(reason) => job.fails(reason),
            None => job.is("success"),
        };
    }
}

#[test]
fn a_route_must_lead_to_a_step_on_its_side() {
    for (old, new, message) in [
        (
            "restart-from = 'work'",
            "restart-from = 'end'",
            "no earlier step in `steps` has the id `end`",
        ),
        ("skip-to = 'end'", "skip-to = 'work'", "no later step"),
        ("'continue'", "'contniue'", "did you mean `continue`?"),
        (
            "with.decision",
            "with.max-iterations = 101\nwith.decision",
            "at most 100 passes",
        ),
        (
            "steps.work.outputs",
            "steps.wrok.outputs",
            "did you mean `work`?",
        ),
    ] {
        assert_has(
            &Project::new(&WORKFLOW.replace(old, new))
                .pinfold(&["validate"])
                .exits(2)
                .stderr,
            message,
        );
    }
}
