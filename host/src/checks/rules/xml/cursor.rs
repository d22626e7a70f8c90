//! The small pieces of XML's grammar. After an error the cursor stands where it is to be reported.

use crate::checks::text;

pub type Parsed<T = ()> = Result<T, String>;

pub enum Reference<'a> {
    Character(char),
    Entity(&'a str),
}

pub struct Cursor<'a> {
    pub rest: &'a str,
}

impl<'a> Cursor<'a> {
    pub fn new(rest: &'a str) -> Self {
        Self { rest }
    }

    pub fn eat(&mut self, token: &str) -> bool {
        self.rest
            .strip_prefix(token)
            .map(|rest| self.rest = rest)
            .is_some()
    }

    pub fn eat_any(&mut self, tokens: &[&str]) -> bool {
        tokens.iter().any(|token| self.eat(token))
    }

    pub fn expect(&mut self, token: &str) -> Parsed {
        if self.eat(token) {
            Ok(())
        } else {
            Err(format!("expected `{token}`"))
        }
    }

    pub fn take_while(&mut self, wanted: impl Fn(char) -> bool) -> &'a str {
        let (taken, rest) = self
            .rest
            .split_at(self.rest.find(|c| !wanted(c)).unwrap_or(self.rest.len()));
        self.rest = rest;
        taken
    }

    /// The text before `end`, which is consumed too.
    pub fn until(&mut self, end: &str) -> Parsed<&'a str> {
        let (taken, rest) = self
            .rest
            .split_once(end)
            .ok_or_else(|| format!("no `{end}` closes this"))?;
        self.rest = rest;
        Ok(taken)
    }

    /// Whether there was any.
    pub fn skip_space(&mut self) -> bool {
        !self.take_while(is_space).is_empty()
    }

    pub fn space(&mut self) -> Parsed {
        if self.skip_space() {
            Ok(())
        } else {
            Err("expected a space".into())
        }
    }

    pub fn name(&mut self) -> Parsed<&'a str> {
        if self.rest.starts_with(is_name_start) {
            self.name_token()
        } else {
            Err("expected a name".into())
        }
    }

    /// Like a name, but it may start with a digit.
    pub fn name_token(&mut self) -> Parsed<&'a str> {
        let token = self.take_while(is_name_part);
        if token.is_empty() {
            Err("expected a name".into())
        } else {
            Ok(token)
        }
    }

    pub fn at_quote(&self) -> bool {
        self.rest.starts_with(['"', '\''])
    }

    pub fn quoted(&mut self) -> Parsed<&'a str> {
        let quote = ["\"", "'"].into_iter().find(|quote| self.eat(quote));
        self.until(quote.ok_or("expected a quoted value")?)
    }

    /// `= "value"`.
    pub fn assigned_value(&mut self) -> Parsed<&'a str> {
        self.skip_space();
        self.expect("=")?;
        self.skip_space();
        self.quoted()
    }

    /// After `&`.
    pub fn reference(&mut self) -> Parsed<Reference<'a>> {
        let radix = if self.eat("#x") {
            16
        } else if self.eat("#") {
            10
        } else {
            let name = self.name().ok().filter(|_| self.eat(";"));
            return Ok(Reference::Entity(
                name.ok_or("a lone `&` must be written `&amp;`")?,
            ));
        };
        let code = u32::from_str_radix(self.take_while(|c| c.is_digit(radix)), radix).ok();
        let c = code
            .and_then(char::from_u32)
            .filter(|&c| is_allowed(c) && self.eat(";"));
        Ok(Reference::Character(
            c.ok_or("invalid character reference")?,
        ))
    }

    /// Skips one comment or processing instruction, and says whether it did.
    pub fn skip_aside(&mut self) -> Parsed<bool> {
        if self.eat("<!--") {
            self.until("--")?;
            return if self.eat(">") {
                Ok(true)
            } else {
                Err("a comment cannot hold `--`".into())
            };
        }
        if !self.eat("<?") {
            return Ok(false);
        }
        let target = self.name()?;
        if target.eq_ignore_ascii_case("xml") {
            return Err(format!(
                "`<?{}` is allowed only as the file's first text",
                text::excerpt(target)
            ));
        }
        if !self.eat("?>") {
            self.space()?;
            self.until("?>")?;
        }
        Ok(true)
    }

    /// Skips what may stand around the root element.
    pub fn skip_miscellany(&mut self) -> Parsed {
        while self.skip_space() || self.skip_aside()? {}
        Ok(())
    }
}

pub fn is_space(c: char) -> bool {
    matches!(c, ' ' | '\t' | '\r' | '\n')
}

pub fn is_allowed(c: char) -> bool {
    matches!(c, ' '..='\u{FFFD}' | '\t' | '\r' | '\n' | '\u{10000}'..)
}

fn is_name_start(c: char) -> bool {
    matches!(u32::from(c),
        0x3A | 0x41..=0x5A | 0x5F | 0x61..=0x7A | 0xC0..=0xD6 | 0xD8..=0xF6 | 0xF8..=0x2FF
        | 0x370..=0x37D | 0x37F..=0x1FFF | 0x200C..=0x200D | 0x2070..=0x218F | 0x2C00..=0x2FEF
        | 0x3001..=0xD7FF | 0xF900..=0xFDCF | 0xFDF0..=0xFFFD | 0x10000..=0xEFFFF)
}

fn is_name_part(c: char) -> bool {
    is_name_start(c)
        || matches!(u32::from(c), 0x2D | 0x2E | 0x30..=0x39 | 0xB7 | 0x300..=0x36F | 0x203F..=0x2040)
}
