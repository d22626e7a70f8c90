//! Python's regular expressions, respelled for fancy-regex.
//!
//! The two dialects give different meanings to the same text (`$`, `\Z`, `\<`, `[[a]`, `a{`), so
//! the pattern is read as Python reads it and every literal is written out as an escape.

use std::fmt::Write;
use std::sync::OnceLock;

use fancy_regex::{BytesMode, Regex, RegexBuilder};

const MAX_PATTERN_LENGTH: usize = 64 << 10;

/// Moving on to the next start counts as a backtracking step, so a long text needs more of them.
const LONG_TEXT: usize = 64 << 10;
const STEPS_FOR_SHORT_TEXT: usize = 1_000_000;
const STEPS_FOR_LONG_TEXT: usize = 50_000_000;

/// What a pattern runs over.
#[derive(Clone, Copy, PartialEq)]
pub enum Subject {
    /// A name, in Unicode.
    Name,
    /// One line of bytes.
    Line,
    /// A file of bytes: `.` crosses lines, and `^` and `$` match at each.
    File,
}

/// The search took too many steps to finish.
pub struct GaveUp;

pub struct Pattern {
    builder: RegexBuilder,
    for_short_text: Regex,
    for_long_text: OnceLock<Option<Regex>>,
}

impl Pattern {
    /// The error completes a sentence that starts with the option's key.
    pub fn compile(pattern: &str, subject: Subject, ignore_case: bool) -> Result<Self, String> {
        if pattern.len() > MAX_PATTERN_LENGTH {
            return Err(format!("is longer than {} KiB", MAX_PATTERN_LENGTH >> 10));
        }
        let whole_file = subject == Subject::File;
        let (input, mode): (Vec<char>, _) = match subject {
            Subject::Name => (pattern.chars().collect(), BytesMode::UnicodeBytes),
            Subject::Line | Subject::File => {
                (pattern.bytes().map(char::from).collect(), BytesMode::Ascii)
            }
        };
        let translator = Translator {
            rest: &input,
            output: String::new(),
            flags: Flags {
                multiline: whole_file,
                verbose: false,
            },
            outer_flags: Vec::new(),
        };
        let invalid = |reason: String| format!("is not a valid regular expression: {reason}");
        let mut builder = RegexBuilder::new(&translator.translate().map_err(invalid)?);
        let for_short_text = builder
            .bytes_mode(mode)
            .case_insensitive(ignore_case)
            .multi_line(whole_file)
            .dot_matches_new_line(whole_file)
            .backtrack_limit(STEPS_FOR_SHORT_TEXT)
            .build()
            .map_err(|error| match error {
                // Its position would be one in the translation.
                fancy_regex::Error::ParseError(_, reason) => invalid(reason.to_string()),
                other => invalid(other.to_string()),
            })?;
        builder.backtrack_limit(STEPS_FOR_LONG_TEXT);
        Ok(Self {
            builder,
            for_short_text,
            for_long_text: OnceLock::new(),
        })
    }

    /// Where the first match starts.
    pub fn find(&self, text: &[u8]) -> Result<Option<usize>, GaveUp> {
        let regex = if text.len() < LONG_TEXT {
            &self.for_short_text
        } else {
            self.for_long_text
                .get_or_init(|| self.builder.build().ok())
                .as_ref()
                .ok_or(GaveUp)?
        };
        Ok(regex
            .find(text)
            .map_err(|_| GaveUp)?
            .map(|found| found.start()))
    }
}

/// A regular expression in Python's dialect, for names and paths.
pub struct NamePattern(Pattern);

impl NamePattern {
    /// Reads `pattern` as Python's `re` does.
    ///
    /// # Errors
    ///
    /// The text completes a sentence whose subject is the pattern.
    pub fn new(pattern: &str) -> Result<Self, String> {
        Pattern::compile(pattern, Subject::Name, false).map(Self)
    }

    /// As `re.search`. `None` if the search took too many steps to finish.
    pub fn is_found_in(&self, name: &str) -> Option<bool> {
        Some(self.0.find(name.as_bytes()).ok()?.is_some())
    }
}

/// The flags that change how the pattern is read.
#[derive(Clone, Copy)]
struct Flags {
    multiline: bool,
    verbose: bool,
}

struct Translator<'a> {
    rest: &'a [char],
    output: String,
    flags: Flags,
    /// The flags to restore when each open group closes.
    outer_flags: Vec<Flags>,
}

impl Translator<'_> {
    fn translate(mut self) -> Result<String, String> {
        while let Some(c) = self.next() {
            match c {
                ' ' | '\t'..='\r' if self.flags.verbose => {}
                '#' if self.flags.verbose => drop(self.take_while(usize::MAX, |c| c != '\n')),
                '\\' => self.escape()?,
                '[' => self.class()?,
                '(' => self.open_group()?,
                ')' => {
                    self.flags = self.outer_flags.pop().ok_or("unbalanced `)`")?;
                    self.output.push(')');
                }
                '{' => self.repetition(),
                '$' if !self.flags.multiline => self.output.push_str(r"(?=\n?\z)"),
                '$' | '^' | '.' | '|' | '*' | '+' | '?' => self.output.push(c),
                _ => self.literal(c),
            }
        }
        Ok(self.output)
    }

    fn next(&mut self) -> Option<char> {
        self.rest.split_off_first().copied()
    }

    fn eat(&mut self, expected: char) -> bool {
        self.rest.first() == Some(&expected) && self.next().is_some()
    }

    fn take_while(&mut self, limit: usize, wanted: impl Fn(char) -> bool) -> String {
        let length = self
            .rest
            .iter()
            .take(limit)
            .take_while(|&&c| wanted(c))
            .count();
        self.rest
            .split_off(..length)
            .unwrap_or_default()
            .iter()
            .collect()
    }

    fn literal(&mut self, c: char) {
        let _ = match u32::from(c) {
            _ if c.is_ascii_alphabetic() => self.output.write_char(c),
            code @ ..=0xFF => write!(self.output, r"\x{code:02X}"),
            code => write!(self.output, r"\x{{{code:X}}}"),
        };
    }

    /// After `{`, which is a literal unless a count follows.
    fn repetition(&mut self) {
        let start = self.rest;
        let least = self.take_while(usize::MAX, |c| c.is_ascii_digit());
        let most = self
            .eat(',')
            .then(|| self.take_while(usize::MAX, |c| c.is_ascii_digit()));
        let _ = match (self.eat('}'), most) {
            (true, Some(most)) => write!(self.output, "{{{least:0>1},{most}}}"),
            (true, None) if !least.is_empty() => write!(self.output, "{{{least}}}"),
            _ => {
                self.rest = start;
                return self.literal('{');
            }
        };
    }

    fn open_group(&mut self) -> Result<(), String> {
        let outer = self.flags;
        if !self.eat('?') {
            self.output.push('(');
        } else if self.eat('#') {
            return self.until(')').map(drop);
        } else if self.eat('(') {
            let group = self.until(')')?;
            let condition = if group.parse::<u32>().is_ok() {
                group
            } else {
                format!("<{group}>")
            };
            self.output += &format!("(?({condition})");
        } else if self.eat('P') {
            if self.eat('=') {
                let name = self.until(')')?;
                self.output += &format!("(?P={name})");
                return Ok(());
            }
            let name = self.until('>')?;
            self.output += &format!("(?P{name}>");
        } else if let ['<', '=' | '!', ..] | [':' | '=' | '!' | '>', ..] = self.rest {
            let length = if self.rest[0] == '<' { 2 } else { 1 };
            let kind = self.take_while(length, |_| true);
            self.output += &format!("(?{kind}");
        } else {
            let letters = self.inline_flags();
            if self.eat(')') {
                if !letters.is_empty() {
                    self.output += &format!("(?{letters})");
                }
                return Ok(());
            }
            if !self.eat(':') {
                return Err("unknown kind of group after `(?`".to_owned());
            }
            self.output += &format!("(?{letters}:");
        }
        self.outer_flags.push(outer);
        Ok(())
    }

    /// Applies flags such as `ix-s`, and returns those that fancy-regex must see.
    fn inline_flags(&mut self) -> String {
        let mut letters = self.take_while(usize::MAX, |c| "aiLmsux-".contains(c));
        let (on, off) = letters.split_once('-').unwrap_or((&letters, ""));
        for (letter, flag) in [
            ('m', &mut self.flags.multiline),
            ('x', &mut self.flags.verbose),
        ] {
            *flag = (*flag || on.contains(letter)) && !off.contains(letter);
        }
        letters.retain(|c| "ims-".contains(c));
        letters.trim_end_matches('-').to_owned()
    }

    fn until(&mut self, end: char) -> Result<String, String> {
        let text = self.take_while(usize::MAX, |c| c != end);
        if self.eat(end) {
            Ok(text)
        } else {
            Err(format!("missing `{end}`"))
        }
    }

    /// After a backslash outside a class.
    fn escape(&mut self) -> Result<(), String> {
        match *self.rest {
            [
                c @ ('A' | 'b' | 'B' | 'd' | 'D' | 's' | 'S' | 'w' | 'W' | 'Z' | 'z'),
                ..,
            ] => {
                self.next();
                self.output.extend(['\\', if c == 'Z' { 'z' } else { c }]);
            }
            ['1'..='9', ..] if !matches!(self.rest, ['1'..='7', '0'..='7', '0'..='7', ..]) => {
                let group = self.take_while(2, |c| c.is_ascii_digit());
                self.output += &format!(r"\{group}");
            }
            _ => {
                let c = self.escaped_character()?;
                self.literal(c);
            }
        }
        Ok(())
    }

    /// After a backslash that stands for one character.
    fn escaped_character(&mut self) -> Result<char, String> {
        let octal = self.take_while(3, |c| c.is_digit(8));
        if !octal.is_empty() {
            let byte =
                u8::from_str_radix(&octal, 8).map_err(|_| format!(r"`\{octal}` is too large"))?;
            return Ok(char::from(byte));
        }
        let letter = self.next().ok_or("it ends in a backslash")?;
        let digits = match letter {
            'a' => return Ok('\x07'),
            'b' => return Ok('\x08'),
            'f' => return Ok('\x0C'),
            'n' => return Ok('\n'),
            'r' => return Ok('\r'),
            't' => return Ok('\t'),
            'v' => return Ok('\x0B'),
            'x' => 2,
            'u' => 4,
            'U' => 8,
            _ if letter.is_ascii_alphanumeric() => {
                return Err(format!(r"unknown escape `\{letter}`"));
            }
            _ => return Ok(letter),
        };
        let hex = self.take_while(digits, |c| c.is_ascii_hexdigit());
        let code = u32::from_str_radix(&hex, 16)
            .ok()
            .filter(|_| hex.len() == digits);
        code.and_then(char::from_u32)
            .ok_or_else(|| format!(r"bad escape `\{letter}{hex}`"))
    }

    /// After `[`.
    fn class(&mut self) -> Result<(), String> {
        let opening = if self.eat('^') { "[^" } else { "[" };
        self.output.push_str(opening);
        // The first member may be `]`.
        loop {
            if let ['\\', c @ ('d' | 'D' | 's' | 'S' | 'w' | 'W'), rest @ ..] = self.rest {
                self.output.extend(['\\', *c]);
                self.rest = rest;
            } else {
                self.class_character()?;
                if matches!(self.rest, ['-', end, ..] if *end != ']') {
                    self.next();
                    self.output.push('-');
                    self.class_character()?;
                }
            }
            if self.eat(']') {
                self.output.push(']');
                return Ok(());
            }
        }
    }

    fn class_character(&mut self) -> Result<(), String> {
        let c = match self.next().ok_or("missing `]`")? {
            '\\' => self.escaped_character()?,
            c => c,
        };
        self.literal(c);
        Ok(())
    }
}
