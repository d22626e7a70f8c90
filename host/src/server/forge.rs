//! What GitHub's and GitLab's payloads say. Their kind is told from the body, since only that is signed.

use anyhow::{Context, Result, ensure};
use serde_json::Value;

fn first_text<'a>(payload: &'a Value, pointers: &[&str]) -> Option<&'a str> {
    pointers
        .iter()
        .find_map(|pointer| payload.pointer(pointer)?.as_str())
}

/// The name of an account. A commit's author is not one: anyone can write any.
pub fn actor(payload: &Value) -> Option<&str> {
    first_text(
        payload,
        &[
            "/sender/login",
            "/pusher/name",
            "/user_username",
            "/user/username",
        ],
    )
}

pub fn is_from_a_fork(payload: &Value) -> bool {
    let differ = |part: &Value, [one, other]: [&str; 2]| {
        part.is_object()
            && (part.pointer(one).is_none_or(Value::is_null)
                || part.pointer(one) != part.pointer(other))
    };
    payload["repository"]["fork"] == true
        || differ(
            &payload["pull_request"],
            ["/head/repo/full_name", "/base/repo/full_name"],
        )
        || (payload["object_kind"] == "merge_request"
            && differ(
                &payload["object_attributes"],
                ["/source_project_id", "/target_project_id"],
            ))
}

/// The commit and its ref. Nothing for a deletion, a ping, or other news that brings no commit.
pub fn pushed(payload: &Value) -> Result<Option<(String, String)>> {
    let (request, attributes) = (&payload["pull_request"], &payload["object_attributes"]);
    let (commit, reference) = if request.is_object() {
        if !matches!(
            payload["action"].as_str(),
            Some("opened" | "reopened" | "synchronize")
        ) {
            return Ok(None);
        }
        (
            request["head"]["sha"].as_str(),
            payload["number"]
                .as_u64()
                .map(|number| format!("refs/pull/{number}/head")),
        )
    } else if payload["object_kind"] == "merge_request" {
        if !matches!(attributes["action"].as_str(), Some("open" | "reopen"))
            && !attributes["oldrev"].is_string()
        {
            return Ok(None);
        }
        (
            attributes["last_commit"]["id"].as_str(),
            attributes["iid"]
                .as_u64()
                .map(|number| format!("refs/merge-requests/{number}/head")),
        )
    } else if payload.get("after").is_some() {
        // For an annotated tag, `after` is the tag itself.
        let commit = first_text(payload, &["/checkout_sha", "/head_commit/id", "/after"]);
        (commit, payload["ref"].as_str().map(str::to_owned))
    } else {
        ensure!(
            payload.is_object(),
            "a push is a JSON object, with `ref` and `after`"
        );
        return Ok(None);
    };
    let commit = commit.filter(|id| {
        matches!(id.len(), 40 | 64) && id.bytes().all(|digit| digit.is_ascii_hexdigit())
    });
    let reference = reference.filter(|name| {
        name.starts_with("refs/")
            && name.len() <= 1024
            && !name.contains(|part: char| part.is_control() || " :*?[\\^~".contains(part))
    });
    let commit = commit.context("it names no commit by its full id")?;
    let reference = reference.context("it names no ref, such as refs/heads/main")?;
    Ok(commit
        .bytes()
        .any(|digit| digit != b'0')
        .then(|| (commit.to_ascii_lowercase(), reference)))
}
