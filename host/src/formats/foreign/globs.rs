//! Spells other tools' globs as regular expressions, since their rules are not those of `.gitignore`.

use super::table::text_node;
use crate::formats::node::{Item, Node};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Flavour {
    /// `*` crosses `/`, and `**` is no different, so that `a/**/b` needs both slashes.
    Flat,
    /// `*` stays within a name, and `**` is any number of directories.
    Doublestar,
    /// `*` crosses `/`, and `**` is any number of directories.
    Loose,
}

/// One expression for whatever any of the globs matches, from end to end.
pub fn regex_for(globs: &[Item<'_>], flavour: Flavour, ignores_case: bool) -> Option<Node> {
    let spell = |item: &Item<'_>| {
        let glob = item.scalar().filter(|glob| !glob.is_empty())?;
        let report = |fault| {
            item.error(
                format!("invalid glob: {fault}"),
                "escape a special character with `\\`",
            )
        };
        regex_of(&glob, flavour).map_err(report).ok()
    };
    let flags = if ignores_case { "(?is)" } else { "(?s)" };
    let body = match globs
        .iter()
        .filter_map(spell)
        .collect::<Vec<_>>()
        .as_slice()
    {
        [] => return None,
        [only] => only.clone(),
        several => format!("({})", several.join("|")),
    };
    let body = body
        .strip_prefix(".*")
        .map_or(format!("^{body}"), str::to_owned);
    Some(text_node(
        &format!(r"{flags}{body}\Z"),
        &globs.first()?.node.span,
    ))
}

fn regex_of(glob: &str, flavour: Flavour) -> Result<String, &'static str> {
    let (mut regex, mut rest, mut braces) = (String::new(), glob, 0_usize);
    let any = if flavour == Flavour::Doublestar {
        "[^/]"
    } else {
        "."
    };
    while let Some(first) = rest.chars().next() {
        let before = &glob[..glob.len() - rest.len()];
        let is_whole_name = flavour != Flavour::Flat
            && rest.starts_with("**")
            && (before.is_empty() || before.ends_with(['/', '{', ',']));
        rest = &rest[first.len_utf8()..];
        match first {
            '*' => {
                rest = rest.trim_start_matches('*');
                match rest.chars().next() {
                    Some('/') if is_whole_name => {
                        regex += "(.*/)?";
                        rest = &rest[1..];
                    }
                    None | Some(',' | '}') if is_whole_name => regex += ".*",
                    _ => regex.extend([any, "*"]),
                }
            }
            '?' => regex += any,
            '[' => {
                let (class, after) = rest
                    .split_once(']')
                    .filter(|(class, _)| !class.is_empty())
                    .ok_or("a `[` is not closed")?;
                let negated = class
                    .strip_prefix('!')
                    .or(class.strip_prefix('^').filter(|_| flavour != Flavour::Flat));
                regex += if negated.is_some() { "[^" } else { "[" };
                negated
                    .unwrap_or(class)
                    .chars()
                    .for_each(|member| push_literal(&mut regex, member));
                regex.push(']');
                rest = after;
            }
            '{' => {
                braces += 1;
                regex.push('(');
            }
            '}' if braces > 0 => {
                braces -= 1;
                regex.push(')');
            }
            ',' if braces > 0 => regex.push('|'),
            '\\' => {
                let escaped = rest.chars().next().ok_or("it ends in `\\`")?;
                rest = &rest[escaped.len_utf8()..];
                push_literal(&mut regex, escaped);
            }
            _ => push_literal(&mut regex, first),
        }
    }
    if braces > 0 {
        Err("a `{` is not closed")
    } else {
        Ok(regex)
    }
}

fn push_literal(regex: &mut String, character: char) {
    regex.extend(r"\.+*?()|[]{}^$".contains(character).then_some('\\'));
    regex.push(character);
}
