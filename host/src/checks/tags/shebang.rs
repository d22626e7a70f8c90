//! The language that a script's first line names.

use super::{Tags, table};
use crate::checks::text;

pub fn tags(head: &[u8]) -> Tags {
    let mut name = interpreter(head).map_or("", text::file_name);
    // `python3.12` is a `python3`.
    loop {
        if let Some((_, tags)) = table::INTERPRETERS
            .entries()
            .find(|(known, _)| *known == name)
        {
            return tags;
        }
        match name.rsplit_once('.') {
            Some((shorter, _)) => name = shorter,
            None => return "",
        }
    }
}

fn interpreter(head: &[u8]) -> Option<&str> {
    let mut commands = text::lines(head).map_while(|line| {
        let command = str::from_utf8(line.strip_prefix(b"#!")?)
            .ok()
            .filter(|command| command.is_ascii())?;
        Some(
            command
                .split_ascii_whitespace()
                .map(|word| word.trim_matches(['"', '\''])),
        )
    });
    let mut words = commands.next()?;
    let program = match words.next()? {
        "/usr/bin/env" => words.find(|word| *word != "-S")?,
        program => program,
    };
    if program != "nix-shell" {
        return Some(program);
    }
    // nix-shell takes the real interpreter from an `-i` on the lines that follow.
    commands
        .filter_map(|words| words.skip_while(|word| *word != "-i").nth(1))
        .last()
}
