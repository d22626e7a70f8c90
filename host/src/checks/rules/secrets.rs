//! Finds keys and credentials by their shape. No message repeats the secret.

use memchr::memmem::Finder;

use crate::checks::rule::{Problem, Rule, Verdict};
use crate::checks::text::LineCounter;

/// Each header is in two parts, so that this file passes its own check.
const KEY_HEADERS: [(&str, &[&str]); 2] = [
    (
        "BEGIN ",
        &[
            "PRIVATE KEY",
            "DSA PRIVATE KEY",
            "EC PRIVATE KEY",
            "ENCRYPTED PRIVATE KEY",
            "OPENSSH PRIVATE KEY",
            "OpenVPN Static key V1",
            "PGP PRIVATE KEY BLOCK",
            "RSA PRIVATE KEY",
            "SSH2 ENCRYPTED PRIVATE KEY",
        ],
    ),
    ("PuTTY-User-", &["Key-File-2"]),
];

pub fn private_keys() -> Rule {
    let headers = KEY_HEADERS.map(|(start, ends)| (Finder::new(start), ends));
    Rule::reader(move |_, content| -> Verdict {
        let mut lines = LineCounter::new(content);
        let offsets = headers.iter().flat_map(|(start, ends)| {
            start.find_iter(content).filter(|offset| {
                let rest = &content[offset + start.needle().len()..];
                ends.iter().any(|end| rest.starts_with(end.as_bytes()))
            })
        });
        offsets
            .map(|offset| Problem::on_line(lines.line_at(offset), "private key"))
            .collect()
    })
}

/// Reads no credentials: the two options that name them are accepted only so that configs load.
pub fn aws_credentials() -> Rule {
    Rule::reader(|_, content| -> Verdict {
        let mut lines = LineCounter::new(content);
        let mut next_offset = 0;
        let words = content.split(|&byte| !is_base64(byte)).map(|word| {
            let offset = next_offset;
            next_offset += word.len() + 1;
            (offset, word)
        });
        words
            .filter_map(|(offset, word)| {
                let kind = credential_kind(&content[..offset], word)?;
                Some(Problem::on_line(lines.line_at(offset), kind))
            })
            .collect()
    })
}

fn is_base64(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || matches!(byte, b'+' | b'/')
}

fn credential_kind(before: &[u8], word: &[u8]) -> Option<&'static str> {
    const ID_LENGTH: usize = 20;
    const SECRET_LENGTH: usize = 40;
    const SHORTEST_TOKEN: usize = 100;
    // AWS marks the credentials in its manuals this way.
    if word.len() < ID_LENGTH || word.windows(7).any(|part| part == b"EXAMPLE") {
        return None;
    }
    let is_id = |part: &[u8]| {
        part.len() == ID_LENGTH
            && (part.starts_with(b"AKIA") || part.starts_with(b"ASIA"))
            && part
                .iter()
                .all(|byte| byte.is_ascii_uppercase() || byte.is_ascii_digit())
    };
    // In a signed URL a slash follows the id.
    if word.split(|&byte| byte == b'/').any(is_id) {
        return Some("AWS access key id");
    }
    // Secrets and tokens look like any other base64, so only the name they are given tells.
    let is_varied =
        word.iter().any(u8::is_ascii_uppercase) && word.iter().any(u8::is_ascii_lowercase);
    let is_named = |names: &[&str]| {
        let name = name_before(before);
        is_varied && names.iter().any(|wanted| name.ends_with(wanted))
    };
    match word.len() {
        SECRET_LENGTH if is_named(&["secretaccesskey", "awssecretkey", "awssecret"]) => {
            Some("AWS secret access key")
        }
        SHORTEST_TOKEN.. if is_named(&["awssessiontoken", "awssecuritytoken"]) => {
            Some("AWS session token")
        }
        _ => None,
    }
}

/// The letters just before a value on its line, so that case, quotes and separators do not matter.
fn name_before(before: &[u8]) -> String {
    let near = &before[before.len().saturating_sub(64)..];
    let line = near.rsplit(|&byte| byte == b'\n').next().unwrap_or(near);
    line.iter()
        .filter(|byte| byte.is_ascii_alphabetic())
        .map(|byte| char::from(byte.to_ascii_lowercase()))
        .collect()
}
