//! What the scanner must know of bash's words. Where bash takes a variable's text for arithmetic, it
//! would run a command that the text holds, as in `a[$(command)]`.

const COMPARISONS: [&str; 6] = ["-eq", "-ne", "-lt", "-le", "-gt", "-ge"];
const LEADS: [&str; 11] = [
    "if", "then", "elif", "else", "while", "until", "do", "{", "!", "time", "builtin",
];

/// Enough for any such construct, and it keeps a scan linear.
const LOOKED_AT: usize = 1000;

fn start_of(text: &str) -> &str {
    &text[..text.floor_char_boundary(LOOKED_AT)]
}

fn end_of(text: &str) -> &str {
    &text[text.ceil_char_boundary(text.len().saturating_sub(LOOKED_AT))..]
}

pub fn is_in_a_name(character: char) -> bool {
    character.is_ascii_alphanumeric() || character == '_'
}

pub fn is_at_word_start(before: &str) -> bool {
    before.is_empty() || before.ends_with([' ', '\t', '\n', ';', '&', '|', '('])
}

pub fn starts_with_word(text: &str, word: &str) -> bool {
    text.strip_prefix(word).is_some_and(|rest| {
        rest.is_empty() || rest.starts_with([' ', '\t', '\n', ';', '&', '|', ')'])
    })
}

/// Without the keywords before it.
pub fn of_command(command: &str) -> impl Iterator<Item = &str> {
    start_of(command)
        .split_whitespace()
        .skip_while(|word| LEADS.contains(word))
}

pub fn assigns_numbers(command: &str) -> bool {
    let mut words = of_command(command);
    match words.next() {
        Some("let") => true,
        Some("declare" | "local" | "typeset") => {
            words.any(|word| word.starts_with('-') && word.contains('i'))
        }
        _ => false,
    }
}

/// For a word inside `[[ … ]]`.
pub fn is_compared_as_a_number(before: &str, after: &str) -> bool {
    let is_in_word = |character: char| !character.is_whitespace();
    let previous = end_of(before)
        .trim_end_matches(is_in_word)
        .split_whitespace()
        .next_back();
    let next = start_of(after)
        .trim_start_matches(is_in_word)
        .split_whitespace()
        .next();
    [previous, next]
        .iter()
        .flatten()
        .any(|word| COMPARISONS.contains(word))
}

/// Whether the `[` that `rest` starts with is that of `name[…]=`, or of `[…]=` in a list.
pub fn opens_an_assigned_subscript(before: &str, rest: &str) -> bool {
    let mut depth = 0_usize;
    let close = start_of(rest).find(|character| {
        depth =
            (depth + usize::from(character == '[')).saturating_sub(usize::from(character == ']'));
        depth == 0
    });
    is_at_word_start(end_of(before).trim_end_matches(is_in_a_name))
        && close.is_some_and(|close| rest[close + 1..].trim_start_matches('+').starts_with('='))
}

/// The word that `text` starts with, up to a space or an operator outside quotes.
pub fn first(text: &str) -> &str {
    let mut quote = None;
    let end = text.find(|character| {
        quote = match (quote, character) {
            (None, '\'' | '"') => Some(character),
            (Some(open), _) if open == character => None,
            _ => quote,
        };
        character == '\n' || (quote.is_none() && " \t;&|<>)".contains(character))
    });
    &text[..end.unwrap_or(text.len())]
}
