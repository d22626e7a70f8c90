//! Reads `retries`.

use std::time::Duration;

use super::sandbox::timeout;
use crate::formats::node::Item;
use crate::workflow::{Backoff, Retries};

const MOST: u32 = 100;
const BACKOFFS: [(&str, Backoff); 3] = [
    ("exp", Backoff::Exponential),
    ("lin", Backoff::Linear),
    ("fixed", Backoff::Fixed),
];

pub fn read(item: Item<'_>) -> Retries {
    let default = Retries::default();
    if !item.is_table() {
        return Retries {
            max: count(item),
            ..default
        };
    }
    item.fields(|fields| {
        let max = fields.get("max");
        if max.is_none() {
            item.key_error("`retries` does not say how many", "add `max = 2`");
        }
        Retries {
            max: max.map_or(0, count),
            backoff: fields
                .get("backoff")
                .and_then(|backoff| backoff.choice(&BACKOFFS))
                .unwrap_or(default.backoff),
            delay: fields.get("delay").and_then(delay).unwrap_or(default.delay),
            max_delay: fields
                .get("max-delay")
                .and_then(delay)
                .unwrap_or(default.max_delay),
        }
    })
}

fn count(item: Item<'_>) -> u32 {
    let Some(text) = item.scalar() else { return 0 };
    text.parse()
        .ok()
        .filter(|count| *count <= MOST)
        .unwrap_or_else(|| {
            item.error(
                format!("`{text}` is not a number of retries"),
                format!("write a whole number from 0 to {MOST}"),
            );
            0
        })
}

fn delay(item: Item<'_>) -> Option<Duration> {
    match item.scalar()?.trim_end_matches(char::is_alphabetic).trim() {
        "0" => Some(Duration::ZERO),
        _ => timeout(item).map(|span| span.0),
    }
}
