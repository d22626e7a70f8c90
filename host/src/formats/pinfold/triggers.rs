//! Reads an event's `cron`, `timezone`, `webhook` and `push`.

use globset::{Glob, GlobMatcher};
use jiff::tz::TimeZone;

use super::{plain_text, variable_name};
use crate::formats::node::{Fields, Item};
use crate::workflow::{Push, SIGNING_SECRET, Triggers, Webhook};

const MOST_ITEMS: usize = 100;

pub fn read(event: Item<'_>, fields: &mut Fields<'_>) -> Triggers {
    let (cron, zone) = (fields.get("cron"), fields.get("timezone"));
    if let (None, Some(zone)) = (cron, zone) {
        zone.key_error(
            "`timezone` goes with `cron`",
            "add a schedule, or remove it",
        );
    }
    Triggers {
        schedules: cron
            .into_iter()
            .flat_map(few)
            .filter_map(Item::parsed)
            .collect(),
        zone: zone.and_then(time_zone),
        webhook: fields
            .get("webhook")
            .filter(is_on)
            .map(|item| webhook(item, event.key)),
        push: fields.get("push").filter(is_on).map(push),
    }
}

fn few(list: Item<'_>) -> impl Iterator<Item = Item<'_>> {
    if list.each().count() > MOST_ITEMS {
        list.key_error(
            format!("`{}` has more than {MOST_ITEMS} items", list.key),
            "use fewer, wider ones",
        );
    }
    list.each().take(MOST_ITEMS)
}

fn is_on(item: &Item<'_>) -> bool {
    item.is_table() || item.flag() == Some(true)
}

fn time_zone(item: Item<'_>) -> Option<TimeZone> {
    let name = item.text()?;
    let report = |_| {
        item.error(
            format!("this system knows no time zone `{name}`"),
            "write one such as \"Europe/Berlin\", and install tzdata if it is missing",
        )
    };
    TimeZone::get(name).map_err(report).ok()
}

fn webhook(item: Item<'_>, event: &str) -> Webhook {
    let [path, secret, headers] = match item.is_table() {
        true => item.fields(|fields| ["path", "secret", "headers"].map(|key| fields.get(key))),
        false => [None; 3],
    };
    let written = path
        .and_then(plain_text)
        .unwrap_or_else(|| event.to_owned());
    let (trimmed, is_plain) = (written.trim_matches('/'), |byte: u8| {
        byte.is_ascii_alphanumeric() || b"-_./".contains(&byte)
    });
    if trimmed.is_empty() || trimmed == "push" || !trimmed.bytes().all(is_plain) {
        path.unwrap_or(item).error(
            format!("`{written}` cannot be a webhook's path"),
            "set `path` to letters, digits and `-_./`; `push` is taken",
        );
    }
    let header = |item: Item<'_>| Some((item.key.to_ascii_lowercase(), plain_text(item)?));
    Webhook {
        path: trimmed.to_owned(),
        secret: secret
            .and_then(variable_name)
            .unwrap_or_else(|| SIGNING_SECRET.to_owned()),
        headers: headers
            .into_iter()
            .flat_map(Item::entries)
            .filter_map(header)
            .collect(),
    }
}

fn push(item: Item<'_>) -> Push {
    if !item.is_table() {
        return Push::default();
    }
    item.fields(|fields| Push {
        branches: fields.get("branches").map(globs),
        tags: fields.get("tags").map(globs),
        pull_requests: fields.get("pull-requests").and_then(Item::flag) == Some(true),
    })
}

fn globs(list: Item<'_>) -> Vec<GlobMatcher> {
    let glob = |item: Item<'_>| {
        let glob = Some(plain_text(item)?)
            .filter(|text| text.len() <= 200)
            .and_then(|text| Glob::new(&text).ok());
        if glob.is_none() {
            item.error(
                "this is not a pattern for a name",
                "write a name or a glob, such as \"release/*\"",
            );
        }
        Some(glob?.compile_matcher())
    };
    few(list).filter_map(glob).collect()
}
