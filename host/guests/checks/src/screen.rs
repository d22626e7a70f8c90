//! The guest's two ways of answering with no files to open. Both take their request as standard input.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::path::Path;

use pinfold_checks::{Check, Facts, Request, lookup};
use serde_json::{Map, Value};

type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;
/// A check's id, and its options.
type Named = (String, Map<String, Value>);

fn configured((id, with): Named) -> Result<Check> {
    Ok(lookup(&id)?.configure(&with)?)
}

/// Whether a check has nothing to say. The request is JSON: the check, the files and the facts.
pub fn passes() -> Result<bool> {
    let (check, files, facts): (Named, Vec<String>, Facts) =
        serde_json::from_str(&io::read_to_string(io::stdin())?)?;
    let request = Request {
        root: Path::new("/"),
        files: &files,
        message_file: None,
        facts: &facts,
    };
    Ok(configured(check)?
        .run(&request, &mut io::sink())?
        .findings
        .is_empty())
}

/// The request is a line of JSON that lists the checks, and then for each file: a mask of the checks
/// that are to judge it, its path and its bytes. The answer is a mask for each, of those that pass
/// it. Masks have 64 bits and lengths 32, with the low byte first.
pub fn screen() -> Result<bool> {
    let (mut input, mut header) = (
        BufReader::with_capacity(32 << 10, io::stdin().lock()),
        String::new(),
    );
    input.read_line(&mut header)?;
    let checks = serde_json::from_str::<Vec<Named>>(&header)?
        .into_iter()
        .map(configured)
        .collect::<Result<Vec<_>>>()?;
    let (mut mask, mut path, mut content, mut answers) =
        ([0; 8], Vec::new(), Vec::new(), Vec::new());
    while input.read_exact(&mut mask).is_ok() {
        let path = str::from_utf8(read_part(&mut input, &mut path)?)?;
        let content = read_part(&mut input, &mut content)?;
        let bits = (0..u64::BITS).map(|position| 1 << position).zip(&checks);
        let passing = bits.filter(|(bit, check)| {
            u64::from_le_bytes(mask) & bit != 0 && check.passes(path, content)
        });
        answers.extend(passing.map(|(bit, _)| bit).sum::<u64>().to_le_bytes());
    }
    let mut output = io::stdout().lock();
    output.write_all(&answers)?;
    output.flush()?;
    Ok(true)
}

/// The buffer only grows, so that it is zeroed once and not for each file.
fn read_part<'a>(input: &mut impl Read, buffer: &'a mut Vec<u8>) -> io::Result<&'a [u8]> {
    let mut length = [0; 4];
    input.read_exact(&mut length)?;
    let length = u32::from_le_bytes(length) as usize;
    buffer.resize(buffer.len().max(length), 0);
    input.read_exact(&mut buffer[..length])?;
    Ok(&buffer[..length])
}
