//! Finds the places outside `((…))` where bash takes a variable's text for arithmetic. There it
//! would run a command that the text holds, as in `a[$(command)]`.

const COMPARISONS: [&str; 6] = ["-eq", "-ne", "-lt", "-le", "-gt", "-ge"];

/// Enough for any such construct, and it keeps a scan linear.
const LOOKED_AT: usize = 200;

pub fn lies_between(before: &str, after: &str) -> bool {
    let before = &before[before.ceil_char_boundary(before.len().saturating_sub(LOOKED_AT))..];
    let after = &after[..after.floor_char_boundary(LOOKED_AT)];
    is_compared_as_a_number(before, after)
        || is_a_subscript(before)
        || is_an_offset(before)
        || is_declared_a_number(before)
}

fn is_in_a_name(character: char) -> bool {
    character.is_ascii_alphanumeric() || character == '_'
}

/// What follows the last `open`, if no `close` does.
fn unclosed<'a>(text: &'a str, open: &str, close: &str) -> Option<(&'a str, &'a str)> {
    text.rsplit_once(open)
        .filter(|(_, inside)| !inside.contains(close))
}

fn is_compared_as_a_number(before: &str, after: &str) -> bool {
    let is_in_word = |character: char| !character.is_whitespace();
    let previous = before
        .trim_end_matches(is_in_word)
        .split_whitespace()
        .next_back();
    let next = after
        .trim_start_matches(is_in_word)
        .split_whitespace()
        .next();
    unclosed(before, "[[", "]]").is_some()
        && [previous, next]
            .iter()
            .flatten()
            .any(|word| COMPARISONS.contains(word))
}

/// `${name[…]}`, `$[…]`, or `name[…]=` where a command starts.
fn is_a_subscript(before: &str) -> bool {
    unclosed(before, "[", "]").is_some_and(|(start, _)| {
        let lead = start.trim_end_matches(is_in_a_name);
        let is_assigned = lead.len() < start.len() && last_command(lead).trim().is_empty();
        start.ends_with('$') || lead.trim_end_matches(['#', '!']).ends_with("${") || is_assigned
    })
}

/// `${name:…}`, but not `${name:-…}` and its kin.
fn is_an_offset(before: &str) -> bool {
    unclosed(before, "${", "}").is_some_and(|(_, inside)| {
        let rest = inside
            .trim_start_matches(|character| is_in_a_name(character) || "@*[]".contains(character));
        rest.strip_prefix(':')
            .is_some_and(|rest| !rest.starts_with(['-', '=', '+', '?']))
    })
}

fn last_command(before: &str) -> &str {
    before
        .rsplit(['\n', ';', '&', '|', '('])
        .next()
        .unwrap_or(before)
}

fn is_declared_a_number(before: &str) -> bool {
    let mut words = last_command(before)
        .split_whitespace()
        .skip_while(|word| ["if", "then", "else", "while", "do", "{", "!"].contains(word));
    match words.next() {
        Some("let") => true,
        Some("declare" | "local" | "typeset") => {
            words.any(|word| word.starts_with('-') && word.contains('i'))
        }
        _ => false,
    }
}
