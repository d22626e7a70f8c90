//! Makes one file of the versions that several artifacts have.

use std::io::Read;

use anyhow::{Context, Result, ensure};
use serde_json::Value;

use super::Bundle;
use crate::units::ByteSize;
use crate::view::version::Version;
use crate::workflow::Strategy;

/// They are merged in memory, and JSON takes many times its size there.
const LARGEST_MERGED: ByteSize = ByteSize(16 << 20);

impl Bundle {
    /// `reserve` is told the size of each new file, and may refuse it.
    pub fn merge(
        &mut self,
        strategy: Strategy,
        mut reserve: impl FnMut(u64) -> Result<()>,
    ) -> Result<()> {
        for (path, part) in &mut self.entries {
            let digests: Vec<_> = part.versions.iter().filter_map(Version::digest).collect();
            let (Some(Version::File { digest, .. }), 2..) =
                (part.versions.last_mut(), digests.len())
            else {
                continue;
            };
            let mut merge = || {
                let (mut sources, mut room) = (Vec::new(), LARGEST_MERGED.0);
                for digest in &digests {
                    let mut bytes = Vec::new();
                    self.blobs
                        .open(*digest)?
                        .take(room + 1)
                        .read_to_end(&mut bytes)?;
                    ensure!(
                        bytes.len() as u64 <= room,
                        "its versions come to more than {LARGEST_MERGED}"
                    );
                    room -= bytes.len() as u64;
                    sources.push(bytes);
                }
                let merged = match strategy {
                    Strategy::JsonMerge => json_merged(&sources)?,
                    _ => appended(&sources, path.as_str().ends_with(".json")),
                };
                reserve(merged.len() as u64)?;
                Ok(self.blobs.put(merged.as_slice())?)
            };
            if strategy != Strategy::Overwrite {
                *digest = merge().with_context(|| format!("cannot merge {path}"))?;
            }
        }
        Ok(())
    }
}

fn parsed(sources: &[Vec<u8>]) -> serde_json::Result<Vec<Value>> {
    let without_mark = |bytes: &Vec<u8>| {
        serde_json::from_slice(bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes))
    };
    sources.iter().map(without_mark).collect()
}

fn written(value: &Value) -> Vec<u8> {
    format!("{value}\n").into_bytes()
}

/// A line of text can be JSON too, so only arrays count as JSON in a file that is not named so.
fn appended(sources: &[Vec<u8>], is_named_json: bool) -> Vec<u8> {
    if let Some(values) = parsed(sources)
        .ok()
        .filter(|values| is_named_json || values.iter().all(Value::is_array))
    {
        let items = values.into_iter().flat_map(|value| match value {
            Value::Array(items) => items,
            other => vec![other],
        });
        return written(&items.collect());
    }
    let mut text = Vec::new();
    for source in sources {
        text.extend(
            text.last()
                .is_some_and(|last| *last != b'\n')
                .then_some(b'\n'),
        );
        text.extend(source);
    }
    text
}

fn json_merged(sources: &[Vec<u8>]) -> Result<Vec<u8>> {
    let values = parsed(sources)
        .context("`json-merge` takes JSON; choose `append` or `overwrite` for other files")?;
    Ok(written(
        &values.into_iter().reduce(overlay).unwrap_or_default(),
    ))
}

// The parser limits nesting, and with it this recursion.
fn overlay(earlier: Value, later: Value) -> Value {
    match (earlier, later) {
        (Value::Object(mut merged), Value::Object(later)) => {
            for (key, value) in later {
                let slot = merged.entry(key).or_insert(Value::Null);
                *slot = overlay(slot.take(), value);
            }
            merged.into()
        }
        (Value::Array(earlier), Value::Array(later)) => earlier.into_iter().chain(later).collect(),
        (_, later) => later,
    }
}
