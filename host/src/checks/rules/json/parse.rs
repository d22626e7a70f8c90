//! Parses JSON as Python's `json` does, except that a repeated key is an error.

use std::borrow::Cow;

use super::string::{RawString, unicode_escape};
use crate::checks::rule::Problem;
use crate::checks::text;

const MAX_DEPTH: usize = 512;

const WORDS: [&str; 6] = ["true", "false", "null", "NaN", "Infinity", "-Infinity"];

pub enum Value<'a> {
    Word(&'a str),
    Number(&'a str),
    String(RawString<'a>),
    Array(Vec<Value<'a>>),
    Object(Vec<(RawString<'a>, Value<'a>)>),
}

pub fn parse(source: &str) -> Result<Value<'_>, Problem> {
    Parser::<true>::document(source)
}

/// Parses without building the tree.
pub fn validate(source: &str) -> Result<(), Problem> {
    Parser::<false>::document(source).map(drop)
}

struct Parser<'a, const BUILD: bool> {
    source: &'a str,
    offset: usize,
    /// The keys of all open objects, each with its offset.
    keys: Vec<(Cow<'a, [u8]>, usize)>,
}

impl<'a, const BUILD: bool> Parser<'a, BUILD> {
    fn document(source: &'a str) -> Result<Value<'a>, Problem> {
        let mut parser = Self {
            source,
            offset: 0,
            keys: Vec::new(),
        };
        let value = parser.value(0)?;
        match parser.peek_token() {
            None => Ok(value),
            Some(_) => Err(parser.problem("expected the end of the file")),
        }
    }

    fn problem(&self, message: &str) -> Problem {
        Problem::at(self.source, self.offset, message)
    }

    fn rest(&self) -> &'a [u8] {
        &self.source.as_bytes()[self.offset..]
    }

    fn skip_while(&mut self, wanted: impl Fn(u8) -> bool) {
        self.offset += self.rest().iter().take_while(|&&byte| wanted(byte)).count();
    }

    fn peek_token(&mut self) -> Option<u8> {
        self.skip_while(|byte| matches!(byte, b' ' | b'\t' | b'\n' | b'\r'));
        self.rest().first().copied()
    }

    fn eat(&mut self, token: u8) -> bool {
        let found = self.peek_token() == Some(token);
        self.offset += usize::from(found);
        found
    }

    fn value(&mut self, depth: usize) -> Result<Value<'a>, Problem> {
        match self.peek_token() {
            Some(b'[' | b'{') if depth == MAX_DEPTH => {
                Err(self.problem(&format!("nested more than {MAX_DEPTH} levels deep")))
            }
            Some(b'[') => self.array(depth + 1),
            Some(b'{') => self.object(depth + 1),
            Some(b'"') => self.string().map(Value::String),
            _ => self.number_or_word(),
        }
    }

    fn array(&mut self, depth: usize) -> Result<Value<'a>, Problem> {
        self.offset += 1;
        let mut items = Vec::new();
        let mut more = !self.eat(b']');
        while more {
            let item = self.value(depth)?;
            if BUILD {
                items.push(item);
            }
            more = self.separator(b']')?;
        }
        Ok(Value::Array(items))
    }

    fn object(&mut self, depth: usize) -> Result<Value<'a>, Problem> {
        self.offset += 1;
        let outer_keys = self.keys.len();
        let mut members = Vec::new();
        let mut more = !self.eat(b'}');
        while more {
            let key = self.key()?;
            let value = self.value(depth)?;
            if BUILD {
                members.push((key, value));
            }
            more = self.separator(b'}')?;
        }
        self.close_keys(outer_keys)?;
        Ok(Value::Object(members))
    }

    /// Whether another item follows.
    fn separator(&mut self, closer: u8) -> Result<bool, Problem> {
        if self.eat(b',') {
            Ok(true)
        } else if self.eat(closer) {
            Ok(false)
        } else {
            Err(self.problem(&format!("expected `,` or `{}`", char::from(closer))))
        }
    }

    fn key(&mut self) -> Result<RawString<'a>, Problem> {
        if self.peek_token() != Some(b'"') {
            return Err(self.problem("expected a key in double quotes"));
        }
        let offset = self.offset;
        let key = self.string()?;
        self.keys.push((key.decoded(), offset));
        if self.eat(b':') {
            Ok(key)
        } else {
            Err(self.problem("expected `:`"))
        }
    }

    /// Forgets the keys of the object that just ended, which must all differ.
    fn close_keys(&mut self, outer_keys: usize) -> Result<(), Problem> {
        let own = &mut self.keys[outer_keys..];
        own.sort_unstable();
        if let Some([_, (key, offset)]) = own.windows(2).find(|pair| pair[0].0 == pair[1].0) {
            return Err(Problem::at(
                self.source,
                *offset,
                format!("duplicate key `{}`", text::excerpt(key)),
            ));
        }
        self.keys.truncate(outer_keys);
        Ok(())
    }

    fn string(&mut self) -> Result<RawString<'a>, Problem> {
        self.offset += 1;
        let start = self.offset;
        loop {
            self.skip_while(|byte| byte >= b' ' && byte != b'"' && byte != b'\\');
            self.offset += match self.rest() {
                [b'"', ..] => break,
                [
                    b'\\',
                    b'"' | b'\\' | b'/' | b'b' | b'f' | b'n' | b'r' | b't',
                    ..,
                ] => 2,
                [b'\\', ..] if unicode_escape(&self.source[self.offset..]).is_some() => 6,
                [b'\\', ..] => return Err(self.problem("invalid escape")),
                [] | [b'\r' | b'\n', ..] => return Err(self.problem("the string is not closed")),
                _ => return Err(self.problem("a control character in a string must be escaped")),
            };
        }
        self.offset += 1;
        Ok(RawString(&self.source[start..self.offset - 1]))
    }

    fn number_or_word(&mut self) -> Result<Value<'a>, Problem> {
        let start = self.offset;
        match self.rest() {
            [b'0', ..] => self.offset += 1,
            [b'-', b'0', ..] => self.offset += 2,
            [b'1'..=b'9', ..] | [b'-', b'1'..=b'9', ..] => self.digits_after(1),
            rest => {
                let word = WORDS
                    .into_iter()
                    .find(|word| rest.starts_with(word.as_bytes()));
                let word = word.ok_or_else(|| self.problem("expected a value"))?;
                self.offset += word.len();
                return Ok(Value::Word(word));
            }
        }
        if let [b'.', b'0'..=b'9', ..] = self.rest() {
            self.digits_after(1);
        }
        if let [b'e' | b'E', b'0'..=b'9', ..] | [b'e' | b'E', b'+' | b'-', b'0'..=b'9', ..] =
            self.rest()
        {
            self.digits_after(2);
        }
        Ok(Value::Number(&self.source[start..self.offset]))
    }

    fn digits_after(&mut self, skipped: usize) {
        self.offset += skipped;
        self.skip_while(|byte| byte.is_ascii_digit());
    }
}
