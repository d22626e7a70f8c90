//! A webhook notifier. Its job needs a secret and a host, so it runs only once the user trusts it.

use std::collections::BTreeMap;
use std::time::Duration;

use pinfold_guest::http::Request;
use pinfold_guest::{Input, Job, Result, Value, handler};
use serde::{Deserialize, Serialize};

const TOKEN: &str = "WEBHOOK_TOKEN";

#[derive(Deserialize, Input)]
struct Options {
    /// Where to post. The job needs its host in `allow.net`.
    url: String,
    /// The message.
    text: String,
}

#[derive(Serialize)]
struct Message<'a> {
    text: &'a str,
    event: &'a str,
    /// The status of each need.
    jobs: BTreeMap<&'a str, &'a str>,
    /// Null unless this is a failure handler.
    failure: Value,
}

#[derive(Serialize)]
struct Delivery {
    status: u16,
}

/// Posts a message as JSON, with the status of each job that this one needs.
#[handler(wants(secrets = [TOKEN]))]
fn post(job: &Job, options: Options) -> Result<Delivery> {
    let message = Message {
        text: &options.text,
        event: job.event(),
        jobs: job
            .needs()
            .map(|need| (need.name(), need.status()))
            .collect(),
        failure: job.input("failure")?,
    };
    let request = Request::post(&options.url)
        .header("Authorization", format!("Bearer {}", job.secret(TOKEN)?))
        .timeout(Duration::from_secs(30))
        .json(&message)?;
    let status = job.send(request)?.require_success()?.status;
    Ok(Delivery { status })
}

pinfold_guest::main!();

#[cfg(test)]
mod tests {
    use pinfold_guest::http::Response;
    use pinfold_guest::json;
    use pinfold_guest::testing::Case;

    use super::*;

    fn case() -> Case {
        Case::new()
            .with(json!({ "url": "https://chat.example.org/hook", "text": "done" }))
            .secret(TOKEN, "open sesame")
            .need("test", "failed", json!({}))
    }

    #[test]
    fn the_message_has_the_statuses() {
        let case = case().server(|request| {
            assert_eq!(request.headers[0].1, "Bearer open sesame");
            assert!(String::from_utf8_lossy(&request.body).contains(r#""jobs":{"test":"failed"}"#));
            Response::new(204, "")
        });
        assert_eq!(case.run(post).outputs, json!({ "status": 204 }));
    }

    #[test]
    fn a_refusal_fails_the_job() {
        let outcome = case().server(|_| Response::new(401, "bad token")).run(post);
        assert_eq!(outcome.error.unwrap(), "the server answered 401: bad token");
    }
}
