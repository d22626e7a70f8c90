//! Takes webhooks and pushes. A signature stands in for the token, and is checked before the body is read.

use std::collections::BTreeSet;

use axum::extract::{Path, State};
use axum::http::{HeaderMap, StatusCode};
use bytes::Bytes;
use ring::hmac;
use serde_json::{Value, json};

use super::access::{is_same_secret, text_of};
use super::http::{Refusal, Reply, Shared, blocking, document};
use super::{Receipt, Repository, Server, Wanted, forge};
use crate::digest::Digest;
use crate::launch::{Cause, CauseKind};
use crate::record::Moment;
use crate::report::Console;
use crate::secrets::Secrets;
use crate::workflow::{SIGNING_SECRET, Workflow};

/// How far a signed time may be from the server's, in seconds.
const SKEW: u64 = 300;

struct Letter<'a> {
    server: &'a Server,
    repository: &'a Repository,
    headers: &'a HeaderMap,
    body: &'a [u8],
}

pub async fn deliver(
    State(server): Shared,
    Path((name, path)): Path<(String, String)>,
    headers: HeaderMap,
    body: Bytes,
) -> Reply {
    blocking(&server, move |server| {
        let repository = server.repository(&name).ok_or_else(no_such_hook)?;
        let letter = Letter {
            server,
            repository,
            headers: &headers,
            body: &body,
        };
        let workflow = repository.workflow()?;
        let (mark, wanted) = match path.trim_matches('/') {
            "push" => letter.as_push(&workflow)?,
            path => letter.as_webhook(&workflow, path)?,
        };
        let settings = &server.settings;
        repository
            .check_stance(&settings.dirs, &settings.config)
            .map_err(Refusal::with(StatusCode::FORBIDDEN))?;
        let (mut runs, mut repeated) = (Vec::new(), None);
        for wanted in &wanted {
            match server.accept(repository, &mark.to_string(), wanted)? {
                Receipt::New(id) => runs.push(json!({ "id": id, "event": wanted.event })),
                Receipt::Repeated(id) => repeated = Some(id),
            }
        }
        match (runs.is_empty(), repeated) {
            (true, Some(id)) => Err(Refusal(
                StatusCode::CONFLICT,
                format!("this has been delivered before, and started run {id}"),
            )),
            (true, None) => Ok(document(StatusCode::OK, &json!({ "runs": runs }))),
            (false, _) => Ok(document(StatusCode::ACCEPTED, &json!({ "runs": runs }))),
        }
    })
    .await
}

fn no_such_hook() -> Refusal {
    Refusal(StatusCode::NOT_FOUND, "there is no such webhook".to_owned())
}

impl Letter<'_> {
    fn as_push(&self, workflow: &Workflow) -> Result<(Digest, Vec<Wanted>), Refusal> {
        let (mark, payload) = (self.verify(SIGNING_SECRET)?, self.payload()?);
        let Some((commit, reference)) =
            forge::pushed(&payload).map_err(Refusal::with(StatusCode::BAD_REQUEST))?
        else {
            return Ok((mark, Vec::new()));
        };
        let events = workflow.events.iter().filter(|(_, event)| {
            event
                .triggers
                .push
                .as_ref()
                .is_some_and(|push| push.takes(&reference))
        });
        let cause = self.cause(CauseKind::Push, payload, Some((commit, reference.clone())));
        Ok((
            mark,
            events
                .map(|(name, _)| Wanted::event(name, cause.clone()))
                .collect(),
        ))
    }

    fn as_webhook(
        &self,
        workflow: &Workflow,
        path: &str,
    ) -> Result<(Digest, Vec<Wanted>), Refusal> {
        let hooks = workflow
            .events
            .iter()
            .filter_map(|(name, event)| Some((name, event.triggers.webhook.as_ref()?)));
        let (mut verdict, mut events) = (Err(no_such_hook()), Vec::new());
        for (name, hook) in hooks.filter(|(_, hook)| hook.path == path) {
            let own = self.verify(&hook.secret);
            if own.is_ok()
                && hook
                    .headers
                    .iter()
                    .all(|(name, value)| text_of(self.headers, name) == Some(value))
            {
                events.push(name);
            }
            verdict = verdict.or(own);
        }
        let (mark, payload) = (verdict?, self.payload()?);
        let mut inputs = payload.as_object().cloned().unwrap_or_default();
        inputs.retain(|name, _| workflow.defaults.inputs.0.contains_key(name));
        let cause = self.cause(CauseKind::Webhook, payload, None);
        let wanted = |name: &String| Wanted {
            inputs: inputs.clone(),
            ..Wanted::event(name, cause.clone())
        };
        Ok((mark, events.into_iter().map(wanted).collect()))
    }

    /// A forge signs for all its users, so the name that it gives counts. Any other sender has the key itself.
    fn cause(&self, kind: CauseKind, payload: Value, pushed: Option<(String, String)>) -> Cause {
        let actor = forge::actor(&payload);
        let is_known = match actor {
            Some(name) => self
                .server
                .settings
                .actors
                .iter()
                .any(|known| known.eq_ignore_ascii_case(name)),
            None => kind == CauseKind::Webhook,
        };
        Cause {
            is_a_stranger: !is_known || forge::is_from_a_fork(&payload),
            actor: actor.unwrap_or("a webhook").to_owned(),
            kind,
            pushed,
            payload,
        }
    }

    /// Returns a digest of all that is signed. No other header can be relied on to tell a replay.
    fn verify(&self, secret: &str) -> Result<Digest, Refusal> {
        let refuse = |reason: &str| Err(Refusal(StatusCode::UNAUTHORIZED, reason.to_owned()));
        let secrets = Secrets::load(
            BTreeSet::from([secret.to_owned()]),
            &self.repository.checkout,
            &self.server.settings.dirs,
        );
        let Ok(key) = secrets
            .get(secret)
            .inspect_err(|error| Console::notice(&format!("{}: {error:#}", self.repository.name)))
        else {
            return refuse("the server has no key for this webhook");
        };
        let header = |name| text_of(self.headers, name);
        let is_signed = |signature: &str, text: &[u8]| {
            let tag = signature
                .strip_prefix("sha256=")
                .and_then(|hex| Digest::try_from(hex.to_ascii_lowercase()).ok());
            let own = hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, key.as_bytes()), text);
            let own: String = own
                .as_ref()
                .iter()
                .map(|byte| format!("{byte:02x}"))
                .collect();
            tag.is_some_and(|tag| is_same_secret(&own, &tag.to_string()))
        };
        let (is_right, signed) = match (
            header("x-pinfold-signature"),
            header("x-hub-signature-256"),
            header("x-gitlab-token"),
        ) {
            (Some(signature), ..) => {
                let (time, now) = (
                    header("x-pinfold-timestamp").unwrap_or_default(),
                    Moment::now().timestamp().as_second(),
                );
                if !time
                    .parse::<i64>()
                    .is_ok_and(|time| time.abs_diff(now) <= SKEW)
                {
                    return refuse(
                        "X-Pinfold-Timestamp must be the time of sending, in seconds since 1970",
                    );
                }
                let signed = [time.as_bytes(), b".", self.body].concat();
                (is_signed(signature, &signed), Digest::of(&signed))
            }
            (_, Some(signature), _) => (is_signed(signature, self.body), Digest::of(self.body)),
            (.., Some(token)) => (is_same_secret(key, token), Digest::of(self.body)),
            _ => {
                return refuse(
                    "it is not signed; send X-Pinfold-Signature, X-Hub-Signature-256 or X-Gitlab-Token",
                );
            }
        };
        if is_right {
            Ok(signed)
        } else {
            refuse("the signature is wrong")
        }
    }

    /// GitHub sends a form by default, with the JSON in one field.
    fn payload(&self) -> Result<Value, Refusal> {
        let field = url::form_urlencoded::parse(self.body)
            .next()
            .filter(|(name, _)| name == "payload");
        let text = field
            .as_ref()
            .map_or(self.body, |(_, json)| json.as_bytes());
        let text = if text.is_empty() { b"{}" } else { text };
        serde_json::from_slice(text).map_err(|error| {
            Refusal(
                StatusCode::BAD_REQUEST,
                format!("the body is not JSON: {error}"),
            )
        })
    }
}
