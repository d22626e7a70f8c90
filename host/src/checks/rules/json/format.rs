//! Writes JSON byte for byte as Python's `json.dumps` does when it indents.

use std::fmt::Write;

use super::parse::Value;
use super::string::RawString;
use crate::checks::rule::Problem;
use crate::checks::tree::MAX_FILE_SIZE;

pub struct Layout {
    pub indent: String,
    pub ascii_only: bool,
    pub sort_keys: bool,
    /// Keys that come first in every object, in this order.
    pub top_keys: Vec<String>,
}

impl Layout {
    pub fn format(&self, value: &Value) -> Result<String, Problem> {
        let mut out = String::new();
        self.value(value, 0, &mut out)?;
        out.push('\n');
        Ok(out)
    }

    fn value(&self, value: &Value, depth: usize, out: &mut String) -> Result<(), Problem> {
        let (opener, closer, members): (_, _, Vec<_>) = match value {
            Value::Array(items) => ('[', ']', items.iter().map(|item| (None, item)).collect()),
            Value::Object(members) => ('{', '}', self.ordered(members)),
            Value::Word(word) => {
                out.push_str(word);
                return Ok(());
            }
            Value::Number(number) => {
                write_number(number, out);
                return Ok(());
            }
            Value::String(string) => {
                self.string(*string, out);
                return Ok(());
            }
        };
        out.push(opener);
        for (index, (key, member)) in members.iter().enumerate() {
            if index > 0 {
                out.push(',');
            }
            self.new_line(depth + 1, out)?;
            if let Some(key) = key {
                self.string(*key, out);
                out.push_str(": ");
            }
            self.value(member, depth + 1, out)?;
        }
        if !members.is_empty() {
            self.new_line(depth, out)?;
        }
        out.push(closer);
        Ok(())
    }

    fn ordered<'v>(
        &self,
        members: &'v [(RawString, Value)],
    ) -> Vec<(Option<RawString<'v>>, &'v Value<'v>)> {
        let mut members: Vec<_> = members.iter().collect();
        members.sort_by_cached_key(|(key, _)| {
            let key = key.decoded();
            let rank = self.top_keys.iter().position(|top| top.as_bytes() == &*key);
            (rank.unwrap_or(usize::MAX), self.sort_keys.then_some(key))
        });
        members
            .into_iter()
            .map(|(key, value)| (Some(*key), value))
            .collect()
    }

    /// Indentation can make a small, deep file thousands of times larger.
    fn new_line(&self, depth: usize, out: &mut String) -> Result<(), Problem> {
        if out.len() > MAX_FILE_SIZE {
            return Err(Problem::in_file(format!(
                "would be over {} MiB when formatted",
                MAX_FILE_SIZE >> 20
            )));
        }
        out.push('\n');
        out.extend(std::iter::repeat_n(self.indent.as_str(), depth));
        Ok(())
    }

    fn string(&self, string: RawString, out: &mut String) {
        out.push('"');
        for code in string.code_points() {
            let _ = match char::from_u32(code) {
                Some('"') => out.write_str("\\\""),
                Some('\\') => out.write_str("\\\\"),
                Some('\x08') => out.write_str("\\b"),
                Some('\x0C') => out.write_str("\\f"),
                Some('\n') => out.write_str("\\n"),
                Some('\r') => out.write_str("\\r"),
                Some('\t') => out.write_str("\\t"),
                Some(c @ ' '..) if c <= '~' || !self.ascii_only => out.write_char(c),
                Some(c) => c
                    .encode_utf16(&mut [0; 2])
                    .iter()
                    .try_for_each(|unit| write!(out, "\\u{unit:04x}")),
                None => write!(out, "\\u{code:04x}"),
            };
        }
        out.push('"');
    }
}

/// Integers keep their digits. Any other number becomes the shortest text of the nearest double.
fn write_number(number: &str, out: &mut String) {
    if !number.contains(['.', 'e', 'E']) {
        return out.push_str(if number == "-0" { "0" } else { number });
    }
    // Python would write `Infinity`, which loses the value and is not JSON.
    let Some(value) = number.parse::<f64>().ok().filter(|value| value.is_finite()) else {
        return out.push_str(number);
    };
    let scientific = format!("{value:e}");
    let (mantissa, exponent) = scientific.split_once('e').unwrap_or((&scientific, "0"));
    let _ = match exponent.parse::<i32>().unwrap_or(0) {
        -4..16 if value.fract() == 0.0 => write!(out, "{value}.0"),
        -4..16 => write!(out, "{value}"),
        exponent => write!(out, "{mantissa}e{exponent:+03}"),
    };
}
