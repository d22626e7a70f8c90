//! Hides secrets in text, and in a stream of bytes however it is cut into writes.

use std::io::{self, Read};
use std::sync::Arc;

use aho_corasick::AhoCorasick;
use anyhow::Result;
use serde_json::Value;

const STARS: &str = "***";

/// A shorter line of a secret, such as `{`, would be found everywhere.
const SHORTEST_LINE: usize = 4;

#[derive(Clone, Default)]
pub struct Mask(Option<Arc<Forms>>);

struct Forms {
    texts: Vec<String>,
    finder: AhoCorasick,
}

impl Mask {
    /// Each secret is also known by its single lines, and as JSON spells it.
    pub fn of<'a>(secrets: impl Iterator<Item = &'a str>) -> Result<Self> {
        let forms = |secret: &'a str| {
            let lines = secret
                .lines()
                .map(str::trim)
                .filter(|line| line.len() >= SHORTEST_LINE);
            let quoted = Value::from(secret).to_string();
            lines
                .chain([secret])
                .map(str::to_owned)
                .chain([quoted[1..quoted.len() - 1].to_owned()])
        };
        let texts: Vec<_> = secrets
            .flat_map(forms)
            .filter(|text| !text.is_empty())
            .collect();
        if texts.is_empty() {
            return Ok(Self(None));
        }
        Ok(Self(Some(Arc::new(Forms {
            finder: AhoCorasick::new(&texts)?,
            texts,
        }))))
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_none()
    }

    pub fn stream(&self) -> Masker {
        Masker {
            mask: self.clone(),
            held: Vec::new(),
        }
    }

    pub fn hide_in(&self, text: &mut String) {
        if !self.is_empty() {
            let mut masker = self.stream();
            *text =
                String::from_utf8_lossy(&[masker.push(text.as_bytes()), masker.finish()].concat())
                    .into_owned();
        }
    }

    /// In keys and numbers too.
    pub fn hide_in_json(&self, value: &mut Value) {
        match value {
            _ if self.is_empty() => {}
            Value::String(text) => self.hide_in(text),
            Value::Array(items) => items.iter_mut().for_each(|item| self.hide_in_json(item)),
            Value::Object(entries) => {
                for (mut key, mut item) in std::mem::take(entries) {
                    self.hide_in(&mut key);
                    self.hide_in_json(&mut item);
                    entries.insert(key, item);
                }
            }
            Value::Number(number) => {
                let mut text = number.to_string();
                self.hide_in(&mut text);
                if text.contains(STARS) {
                    *value = text.into();
                }
            }
            Value::Null | Value::Bool(_) => {}
        }
    }

    /// Whether `content` has any of the secrets whole.
    pub fn finds<'a>(
        secrets: impl Iterator<Item = &'a str>,
    ) -> Result<impl Fn(&mut dyn Read) -> io::Result<bool>> {
        let finder = AhoCorasick::new(secrets)?;
        Ok(move |content: &mut dyn Read| match finder.patterns_len() {
            0 => Ok(false),
            _ => finder
                .stream_find_iter(content)
                .next()
                .transpose()
                .map(|found| found.is_some()),
        })
    }
}

pub struct Masker {
    mask: Mask,
    /// The end of what has come, which may be the start of a secret.
    held: Vec<u8>,
}

impl Masker {
    pub fn push(&mut self, bytes: &[u8]) -> Vec<u8> {
        self.held.extend(bytes);
        let may_go_on = |text: &String| {
            let earliest = self.held.len().saturating_sub(text.len() - 1);
            (earliest..self.held.len())
                .find(|start| text.as_bytes().starts_with(&self.held[*start..]))
        };
        let undecided = self
            .mask
            .0
            .iter()
            .flat_map(|forms| &forms.texts)
            .filter_map(may_go_on)
            .min();
        self.release(undecided.unwrap_or(self.held.len()))
    }

    pub fn finish(&mut self) -> Vec<u8> {
        self.release(self.held.len())
    }

    /// Secrets that overlap are hidden as one, so that no part of either shows.
    fn release(&mut self, mut end: usize) -> Vec<u8> {
        let Some(forms) = &self.mask.0 else {
            return std::mem::take(&mut self.held);
        };
        let mut hidden = Vec::<(usize, usize)>::new();
        for found in forms.finder.find_overlapping_iter(&self.held) {
            let mut start = found.start();
            while let Some((earlier, _)) = hidden.pop_if(|(_, earlier_end)| *earlier_end > start) {
                start = start.min(earlier);
            }
            hidden.push((start, found.end()));
        }
        let (mut output, mut copied) = (Vec::new(), 0);
        for (start, stop) in hidden {
            if stop > end {
                end = end.min(start);
                break;
            }
            output.extend([&self.held[copied..start], STARS.as_bytes()].concat());
            copied = stop;
        }
        output.extend(&self.held[copied..end]);
        self.held.drain(..end);
        // An endless run of a secret that overlaps itself must not fill memory.
        if self.held.len() > 1 << 20 {
            output.extend(self.finish());
        }
        output
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn masked(secrets: &[&str], text: &str) -> String {
        let mut text = text.to_owned();
        Mask::of(secrets.iter().copied())
            .unwrap()
            .hide_in(&mut text);
        text
    }

    #[test]
    fn no_part_of_a_secret_shows() {
        assert_eq!(
            masked(&["abcd", "cdef", "bc"], "<abcdef> abc"),
            "<***> a***"
        );
        assert_eq!(masked(&["{\nline one\n\"two\"\n}"], "{ line one"), "{ ***");
        assert_eq!(masked(&["a\"b"], r#""a\"b""#), "\"***\"");
    }

    proptest::proptest! {
        #[test]
        fn cuts_make_no_difference(text in "[abc]{0,40}", secrets in ["[ab]{1,5}", "[abc]{2,4}"], size in 1..5_usize) {
            let secrets = secrets.each_ref().map(String::as_str);
            let mut masker = Mask::of(secrets.into_iter()).unwrap().stream();
            let pieces: Vec<_> = text.as_bytes().chunks(size).flat_map(|piece| masker.push(piece)).collect();
            let whole = masked(&secrets, &text);
            assert_eq!([pieces, masker.finish()].concat(), whole.as_bytes());
            assert!(!secrets.iter().any(|secret| whole.contains(secret)));
        }
    }
}
