use serde_json::json;

use super::pushes::{WORKFLOW, pushed_to};
use super::{Served, TOKEN, job, push, repository};
use crate::support::browser::{Browser, ENTER};
use crate::support::{assert_has, assert_lacks};

fn sign_in(browser: &Browser, token: &str) {
    browser.wait_for("The server's token");
    browser.first("#token").type_in(&format!("{token}{ENTER}"));
}

#[test]
fn a_push_is_watched_and_approved_in_the_browser() {
    let workflow = WORKFLOW.replace(
        "steps = [",
        "steps = [{ uses = 'builtin:approval', with.title = 'Ship it?' }, ",
    );
    let (project, commit) = pushed_to(&workflow);
    let (server, browser) = (Served::start(&project, &[]), Browser::start());
    browser.open(&format!("http://{}/", server.address));
    sign_in(&browser, "wrong");
    browser.wait_for("the token is missing or wrong");
    browser.photograph("sign-in");
    sign_in(&browser, TOKEN);
    browser.wait_for("There are no runs yet");

    let id = server
        .deliver("push", &push(&commit, "main", "maintainer"))
        .run();
    browser.wait_for("needs approval");
    browser.photograph("runs");
    browser.first("table a").click();
    browser.wait_for("Ship it?");
    assert_has(&browser.texts("body").concat(), "pushed news");
    browser.photograph("waiting");
    browser.first("[data-action=approve]").click();
    assert_eq!(
        job(&server.ends(&id, "success"), "deploy")["status"],
        "success"
    );
    crate::support::wait_until("the page follows", || {
        browser.all("[data-action]").is_empty()
    });
    assert_has(&browser.texts("body").concat(), "deploying with");
    browser.photograph("ended");

    let mut of_a_fork = push(&commit, "main", "maintainer");
    of_a_fork["repository"] = json!({ "fork": true });
    let id = server.deliver("push", &of_a_fork).run();
    browser.open(&format!("http://{}/runs/{id}", server.address));
    browser.wait_for("since a stranger has started the run");
    assert_lacks(&server.log(&id, "deploy"), "deploying");
    browser.photograph("stranger");
    browser.first("[data-action=cancel]").click();
    server.ends(&id, "cancelled");
}

#[test]
fn what_a_repository_says_stays_text() {
    let markup = "<img src=x onerror=alert(1)><button data-action=approve>";
    let project = repository(&format!(
        "[jobs.job]\ndescription = '{markup}'\nrun = 'echo \"{markup}\"; false'"
    ));
    let (server, browser) = (Served::start(&project, &[]), Browser::start());
    let id = server.post("/api/runs", &json!({})).run();
    server.ends(&id, "failed");
    browser.open(&format!("http://{}/runs/{id}", server.address));
    sign_in(&browser, TOKEN);
    browser.wait_for(markup);
    assert!(browser.all("img, [data-action]").is_empty());
}
