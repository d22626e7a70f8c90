//! `pinfold serve` on loopback, with curl as its client.

mod api;
mod lasting;
mod page;
mod pushes;
mod refusals;
mod webhooks;

use serde_json::{Value, json};

use crate::support::{Project, Started, assert_has, tools, wait_until};

const TOKEN: &str = "token-of-the-test";
const KEY: &str = "key-of-the-webhook";
const BEARER: &str = "Authorization: Bearer token-of-the-test";

struct Served<'a> {
    project: &'a Project,
    process: Started,
    address: String,
}

struct Answer {
    status: u16,
    body: String,
}

impl Answer {
    #[track_caller]
    fn is(self, status: u16) -> Self {
        assert_eq!(self.status, status, "{}", self.body);
        self
    }

    #[track_caller]
    fn refuses(self, status: u16, because: &str) {
        assert_has(self.is(status).json()["error"].as_str().unwrap(), because);
    }

    fn json(&self) -> Value {
        serde_json::from_str(&self.body).unwrap()
    }

    /// The one run that it has started.
    #[track_caller]
    fn run(self) -> String {
        let document = self.is(202).json();
        let run = document.get("runs").map_or(&document, |runs| &runs[0]);
        run["id"].as_str().unwrap().to_owned()
    }
}

fn signature(key: &str, text: &str) -> String {
    let tag = ring::hmac::sign(
        &ring::hmac::Key::new(ring::hmac::HMAC_SHA256, key.as_bytes()),
        text.as_bytes(),
    );
    tag.as_ref()
        .iter()
        .fold("sha256=".to_owned(), |text, byte| {
            format!("{text}{byte:02x}")
        })
}

/// It has committed its workflow, and has the key for webhooks.
fn repository(workflow: &str) -> Project {
    let project = Project::new(workflow);
    project
        .commit_all()
        .set_secret(&["WEBHOOK_SECRET"], KEY)
        .exits(0);
    project
}

/// As GitHub tells of it.
fn push(commit: &str, branch: &str, account: &str) -> Value {
    json!({ "ref": format!("refs/heads/{branch}"), "after": commit.trim(), "sender": { "login": account } })
}

#[track_caller]
fn job<'a>(run: &'a Value, name: &str) -> &'a Value {
    let mut jobs = run["jobs"].as_array().unwrap().iter();
    jobs.find(|job| job["name"] == name)
        .unwrap_or_else(|| panic!("no job {name} in {run}"))
}

impl<'a> Served<'a> {
    fn start(project: &'a Project, arguments: &[&str]) -> Self {
        tools::prepare();
        let own = [
            "serve",
            "--listen=127.0.0.1:0",
            "--repo=site=.",
            "--actor=maintainer",
        ];
        let mut command = project.pinfold_command(&[&own, arguments].concat());
        let mut process = Started::new(command.env("PINFOLD_TOKEN", TOKEN));
        process.wait_for_output("listening on http://");
        let said = process.stderr_so_far();
        let address = said
            .split_once("listening on http://")
            .unwrap()
            .1
            .lines()
            .next();
        Self {
            address: address.unwrap().to_owned(),
            project,
            process,
        }
    }

    fn ask(&self, path: &str, headers: &[&str], body: Option<&str>) -> Answer {
        let mut curl = self.project.command(
            "curl",
            &["--silent", "--show-error", "--write-out", "%{http_code}"],
        );
        curl.arg(format!("http://{}{path}", self.address));
        curl.args(headers.iter().flat_map(|header| ["--header", header]));
        curl.args(body.iter().flat_map(|body| ["--data-binary", body]));
        let mut body = Started::new(&mut curl).finish().exits(0).stdout;
        Answer {
            status: body.split_off(body.len() - 3).parse().unwrap(),
            body,
        }
    }

    fn get(&self, path: &str) -> Answer {
        self.ask(path, &[BEARER], None)
    }

    fn post(&self, path: &str, body: &Value) -> Answer {
        self.ask(path, &[BEARER], Some(&body.to_string()))
    }

    fn deliver(&self, path: &str, payload: &Value) -> Answer {
        let body = payload.to_string();
        let signed = format!("X-Hub-Signature-256: {}", signature(KEY, &body));
        self.ask(&format!("/hooks/site/{path}"), &[&signed], Some(&body))
    }

    /// Follows the run as a client would.
    #[track_caller]
    fn follow(&self, id: &str, is_there: impl Fn(&Value) -> bool) -> Value {
        let mut run = json!({ "version": "" });
        wait_until("the run gets there", || {
            assert!(
                run["finished_at"].is_null(),
                "{run}\n{}",
                self.process.stderr_so_far()
            );
            run = self
                .get(&format!(
                    "/api/runs/{id}?after={}",
                    run["version"].as_str().unwrap()
                ))
                .is(200)
                .json();
            is_there(&run)
        });
        run
    }

    #[track_caller]
    fn ends(&self, id: &str, status: &str) -> Value {
        let run = self.follow(id, |run| !run["finished_at"].is_null());
        assert_eq!(
            run["status"],
            status,
            "{run}\n{}",
            self.process.stderr_so_far()
        );
        run
    }

    #[track_caller]
    fn wait_for_job(&self, id: &str, name: &str, status: &str) -> Value {
        self.follow(id, |run| {
            run["jobs"]
                .as_array()
                .unwrap()
                .iter()
                .any(|job| job["name"] == name && job["status"] == status)
        })
    }

    fn log(&self, id: &str, job: &str) -> String {
        let excerpt = self
            .get(&format!("/api/runs/{id}/logs?job={job}"))
            .is(200)
            .json();
        excerpt["text"].as_str().unwrap().to_owned()
    }

    fn runs(&self) -> Vec<Value> {
        serde_json::from_value(self.get("/api/runs").is(200).json()).unwrap()
    }
}
