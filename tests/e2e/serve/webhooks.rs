use serde_json::json;

use super::{KEY, Served, repository, signature};

const WORKFLOW: &str = "
    [events.alert]
    webhook = { path = 'alerts/new', headers = { X-Kind = 'fire' } }
    [events.note]
    webhook = true
    [jobs.job]
    on = ['alert', 'note']
    run = 'echo ${{ trigger.type }} ${{ trigger.payload.text }}'";

#[test]
fn a_signed_webhook_starts_its_event_once() {
    let project = repository(WORKFLOW);
    let server = Served::start(&project, &[]);
    let payload = json!({ "text": "a; $(b)" });
    let id = server.deliver("note", &payload).run();
    server.ends(&id, "success");
    assert_eq!(server.log(&id, "job"), "webhook a; $(b)\n");
    server.deliver("note", &payload).refuses(409, &id);
    drop(server);
    Served::start(&project, &[])
        .deliver("note", &payload)
        .refuses(409, &id);
}

#[test]
fn without_the_right_signature_nothing_starts() {
    let project = repository(WORKFLOW);
    let server = Served::start(&project, &[]);
    let send = |header: &str| server.ask("/hooks/site/note", &[header], Some("{}"));
    send("X-Other: 1").refuses(401, "not signed");
    send("X-Gitlab-Token: guess").refuses(401, "signature is wrong");
    for wrong in [
        signature("guess", "{}"),
        signature(KEY, "{ }"),
        "sha256=".to_owned(),
    ] {
        send(&format!("X-Hub-Signature-256: {wrong}")).refuses(401, "signature is wrong");
    }
    server
        .deliver("other", &json!({}))
        .refuses(404, "no such webhook");
    project
        .pinfold(&["secret", "rm", "WEBHOOK_SECRET"])
        .exits(0);
    send(&format!("X-Hub-Signature-256: {}", signature("", "{}"))).refuses(401, "no key");
    assert!(server.runs().is_empty());
}

#[test]
fn a_signed_time_must_be_now_and_lets_one_body_come_again() {
    let project = repository(WORKFLOW);
    let server = Served::start(&project, &[]);
    let now = std::time::UNIX_EPOCH.elapsed().unwrap().as_secs();
    let send = |time: u64| {
        let signed = format!(
            "X-Pinfold-Signature: {}",
            signature(KEY, &format!("{time}.{{}}"))
        );
        server.ask(
            "/hooks/site/note",
            &[&signed, &format!("X-Pinfold-Timestamp: {time}")],
            Some("{}"),
        )
    };
    assert_ne!(send(now).run(), send(now + 1).run());
    send(now).refuses(409, "delivered before");
    send(now - 3600).refuses(401, "time of sending");
}

#[test]
fn a_stranger_s_run_shares_no_home() {
    let project = repository(
        "events.note.webhook = true
         jobs.job = { on = 'note', run = 'echo ${{ trigger.payload.text }} >> ~/notes; cat ~/notes' }",
    );
    let server = Served::start(&project, &[]);
    let notes_after = |text: &str, account: &str| {
        let payload = json!({ "text": text, "sender": { "login": account } });
        let id = server.deliver("note", &payload).run();
        server.ends(&id, "success");
        server.log(&id, "job")
    };
    assert_eq!(notes_after("a", "maintainer"), "a\n");
    assert_eq!(notes_after("b", "passer-by"), "b\n");
    assert_eq!(notes_after("c", "maintainer"), "a\nc\n");
}

#[test]
fn strangers_that_wait_do_not_keep_out_other_runs() {
    let project = repository(
        "events.note.webhook = true
         [jobs.gated]
         on = 'note'
         if = 'trigger.stranger'
         runs-on = 'local'
         run = 'true'",
    );
    let server = Served::start(&project, &[]);
    let from = |account: &str| json!({ "sender": { "login": account } });
    for number in 0..65 {
        server
            .deliver("note", &from(&format!("passer-by-{number}")))
            .run();
    }
    server.ends(
        &server.deliver("note", &from("maintainer")).run(),
        "success",
    );
}

#[test]
fn headers_filter_what_starts() {
    let project = repository(WORKFLOW);
    let server = Served::start(&project, &[]);
    let send = |kind: &str| {
        server.ask(
            "/hooks/site/alerts/new",
            &[kind, &format!("X-Gitlab-Token: {KEY}")],
            Some("{}"),
        )
    };
    assert_eq!(send("X-Kind: smoke").is(200).json(), json!({ "runs": [] }));
    server.ends(&send("x-kind: fire").run(), "success");
}

#[test]
fn mistakes_in_triggers_are_errors() {
    for (keys, error) in [
        ("cron = '0 0 30 2 *'", "never comes"),
        (
            "cron = '0 0 * * *'\ntimezone = 'Mars/Olympus'",
            "no time zone",
        ),
        ("webhook.path = 'push'", "is taken"),
        ("push.branch = 'main'", "branches"),
    ] {
        let project = repository(&format!(
            "[events.e]\n{keys}\n[jobs.job]\non = 'e'\nrun = 'true'"
        ));
        project.pinfold(&["validate"]).exits(2).says(error);
    }
}
