//! Small pieces of wording that messages share.

use std::fmt::Display;

/// The candidate that `written` is most likely a slip for.
pub fn nearest<'a>(
    written: &str,
    candidates: impl IntoIterator<Item = &'a str>,
) -> Option<&'a str> {
    let fold = |text: &str| text.to_lowercase().replace(['_', '-'], "");
    let written = fold(written);
    let tolerance = (written.len() / 3).clamp(1, 4);
    let distances = candidates.into_iter().filter_map(|candidate| {
        let folded = fold(candidate);
        (folded.len().abs_diff(written.len()) <= tolerance)
            .then(|| (strsim::osa_distance(&written, &folded), candidate))
    });
    let (distance, best) = distances.min_by_key(|(distance, _)| *distance)?;
    (distance <= tolerance).then_some(best)
}

/// The name that the user's deeds are recorded under.
pub fn actor() -> String {
    std::env::var("USER")
        .or_else(|_| std::env::var("LOGNAME"))
        .unwrap_or_else(|_| "the user".to_owned())
}

pub fn is_true(value: &str) -> bool {
    !(value.is_empty() || value == "0" || value.eq_ignore_ascii_case("false"))
}

/// `1 file`, `2 files`.
pub fn count(amount: usize, noun: &str) -> String {
    format!("{amount} {noun}{}", if amount == 1 { "" } else { "s" })
}

/// The first few items, and how many more there are.
pub fn list(items: impl IntoIterator<Item = impl Display>) -> String {
    const SHOWN: usize = 10;
    let mut items = items.into_iter();
    let shown: Vec<_> = items
        .by_ref()
        .take(SHOWN)
        .map(|item| item.to_string())
        .collect();
    match items.count() {
        0 => shown.join(", "),
        more => format!("{} and {more} more", shown.join(", ")),
    }
}

/// Displays a plain enum by the name that serde gives its variant.
macro_rules! display_as_serialized {
    ($($type:ty),+) => {$(
        impl std::fmt::Display for $type {
            fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                serde::Serialize::serialize(self, formatter)
            }
        }
    )+};
}
pub(crate) use display_as_serialized;

/// As one word of a shell command.
pub fn shell_word(text: &str) -> String {
    let is_plain = |byte: u8| {
        byte.is_ascii_alphanumeric()
            || b"_-+./:@%,".contains(&byte)
            || (byte == b'=' && text.starts_with('-'))
    };
    match !text.is_empty() && text.bytes().all(is_plain) {
        true => text.to_owned(),
        false => format!("'{}'", text.replace('\'', "'\\''")),
    }
}
