//! A recursive-descent parser. From loosest to tightest: `||`, `&&`, a comparison, `!`.

use serde_json::Value;

use super::{Expression, Reference, SyntaxError, Term, Test};
use crate::text::nearest;
use crate::workflow::Span;

const DEEPEST: usize = 64;

const COMPARISONS: [(&str, Test); 6] = [
    ("==", Test::Equal),
    ("!=", Test::Unequal),
    ("<=", Test::AtMost),
    (">=", Test::AtLeast),
    ("<", Test::Less),
    (">", Test::Greater),
];
const FUNCTIONS: [(&str, Test); 3] = [
    ("contains", Test::Contains),
    ("startsWith", Test::StartsWith),
    ("endsWith", Test::EndsWith),
];

type Parsed<T> = Result<T, SyntaxError>;

pub fn whole(text: &str) -> Parsed<Expression> {
    let mut parser = Parser {
        text,
        at: 0,
        depth: 0,
    };
    let expression = parser.expression()?;
    match parser.rest() {
        "" => Ok(expression),
        _ => Err(parser.unexpected("an operator")),
    }
}

/// The expression that starts at `at`, and where its `}}` ends.
pub fn enclosed(text: &str, at: usize) -> Parsed<(Expression, usize)> {
    let mut parser = Parser { text, at, depth: 0 };
    let expression = parser.expression()?;
    parser.expect("}}")?;
    Ok((expression, parser.at))
}

fn error(span: Span, message: impl Into<String>, help: impl Into<String>) -> SyntaxError {
    SyntaxError {
        span,
        message: message.into(),
        help: help.into(),
    }
}

struct Parser<'a> {
    text: &'a str,
    at: usize,
    depth: usize,
}

impl<'a> Parser<'a> {
    /// Passes white space first.
    fn rest(&mut self) -> &'a str {
        let rest = self.text[self.at..].trim_start();
        self.at = self.text.len() - rest.len();
        rest
    }

    fn eat(&mut self, symbol: &str) -> bool {
        let is_next = self.rest().starts_with(symbol);
        self.at += if is_next { symbol.len() } else { 0 };
        is_next
    }

    fn expect(&mut self, symbol: &str) -> Parsed<()> {
        match self.eat(symbol) {
            true => Ok(()),
            false => Err(self.unexpected(&format!("`{symbol}`"))),
        }
    }

    fn take_while(&mut self, belongs: impl Fn(char) -> bool) -> (&'a str, Span) {
        let rest = self.rest();
        let span = self.at..self.at + rest.find(|next| !belongs(next)).unwrap_or(rest.len());
        self.at = span.end;
        (&self.text[span.clone()], span)
    }

    /// Names of jobs have hyphens, and there is no subtraction to mistake them for.
    fn word(&mut self) -> (&'a str, Span) {
        self.take_while(|next| next.is_alphanumeric() || matches!(next, '_' | '-'))
    }

    fn unexpected(&mut self, wanted: &str) -> SyntaxError {
        let Some(next) = self.rest().chars().next() else {
            let end = self.text.trim_end().len();
            let last = self.text.floor_char_boundary(end.saturating_sub(1));
            return error(
                last..end,
                "the expression ends too early",
                format!("{wanted} must follow"),
            );
        };
        let (found, span) = match self.word() {
            ("", span) => (next.to_string(), span.start..span.start + next.len_utf8()),
            (word, span) => (word.to_owned(), span),
        };
        let help = match found.as_str() {
            "=" => "compare with `==`",
            "&" | "and" => "join conditions with `&&`",
            "|" | "or" => "give alternatives with `||`",
            "$" => "inside an expression, write `env.NAME`, and no second `${{`",
            _ => "the operators are == != < <= > >= && || and !, and text goes in quotes",
        };
        error(span, format!("expected {wanted}, found `{found}`"), help)
    }

    fn expression(&mut self) -> Parsed<Expression> {
        let start = self.at;
        let term = self.alternatives()?.into();
        Ok(Expression {
            source: self.text[start..self.at].trim().into(),
            term,
        })
    }

    fn nested(&mut self, parse: fn(&mut Self) -> Parsed<Term>) -> Parsed<Term> {
        if self.depth == DEEPEST {
            let message = format!("this expression is nested more than {DEEPEST} deep");
            return Err(error(self.at - 1..self.at, message, "simplify it"));
        }
        self.depth += 1;
        let term = parse(self);
        self.depth -= 1;
        term
    }

    fn chain(
        &mut self,
        operator: &str,
        operand: fn(&mut Self) -> Parsed<Term>,
        join: fn(Vec<Term>) -> Term,
    ) -> Parsed<Term> {
        let mut terms = vec![operand(self)?];
        while self.eat(operator) {
            terms.push(operand(self)?);
        }
        Ok(if terms.len() == 1 {
            terms.remove(0)
        } else {
            join(terms)
        })
    }

    fn alternatives(&mut self) -> Parsed<Term> {
        self.chain(
            "||",
            |parser| parser.chain("&&", Self::comparison, Term::All),
            Term::Any,
        )
    }

    fn comparator(&mut self) -> Option<(&'static str, Test)> {
        COMPARISONS.into_iter().find(|(symbol, _)| self.eat(symbol))
    }

    fn comparison(&mut self) -> Parsed<Term> {
        let left = self.operand()?;
        let Some((_, test)) = self.comparator() else {
            return Ok(left);
        };
        let right = self.operand()?;
        match self.comparator() {
            None => Ok(Term::Test(test, [left, right].into())),
            Some((symbol, _)) => Err(error(
                self.at - symbol.len()..self.at,
                "comparisons cannot be chained",
                "join them with `&&`",
            )),
        }
    }

    fn operand(&mut self) -> Parsed<Term> {
        if self.eat("!") {
            return Ok(Term::Not(self.nested(Self::operand)?.into()));
        }
        if self.eat("(") {
            let term = self.nested(Self::alternatives)?;
            return self.expect(")").map(|()| term);
        }
        match self.rest().chars().next() {
            Some(quote @ ('\'' | '"')) => self.quoted(quote),
            Some('0'..='9' | '-') => self.number(),
            Some(first) if first.is_alphabetic() || first == '_' => self.named(),
            _ => Err(self.unexpected("a value")),
        }
    }

    /// A doubled quote stands for one.
    fn quoted(&mut self, quote: char) -> Parsed<Term> {
        let (start, mut text) = (self.at, String::new());
        loop {
            let rest = &self.text[self.at + 1..];
            let unclosed = || {
                error(
                    start..start + 1,
                    "this quote is never closed",
                    "close it; inside, write a quote twice",
                )
            };
            let length = rest.find(quote).ok_or_else(unclosed)?;
            text += &rest[..length];
            self.at += length + 2;
            if !self.text[self.at..].starts_with(quote) {
                return Ok(Term::Literal(text.into()));
            }
            text.push(quote);
        }
    }

    fn number(&mut self) -> Parsed<Term> {
        let (text, span) =
            self.take_while(|next| next.is_alphanumeric() || matches!(next, '.' | '-' | '+'));
        serde_json::from_str(text).map(Term::Literal).map_err(|_| {
            error(
                span,
                format!("`{text}` is not a number"),
                "put text in quotes",
            )
        })
    }

    fn named(&mut self) -> Parsed<Term> {
        let (name, span) = self.word();
        match name {
            "true" | "false" => Ok(Term::Literal((name == "true").into())),
            "null" => Ok(Term::Literal(Value::Null)),
            _ if self.eat("(") => self.call(name, span),
            _ => self.reference(name, span),
        }
    }

    fn call(&mut self, name: &str, span: Span) -> Parsed<Term> {
        let Some((_, test)) = FUNCTIONS.into_iter().find(|(known, _)| *known == name) else {
            let help = match nearest(name, FUNCTIONS.map(|(known, _)| known)) {
                Some(near) => format!("did you mean `{near}`?"),
                None => "there are contains, startsWith and endsWith".to_owned(),
            };
            return Err(error(span, format!("there is no function `{name}`"), help));
        };
        let first = self.nested(Self::alternatives)?;
        self.expect(",")?;
        let second = self.nested(Self::alternatives)?;
        self.expect(")")?;
        Ok(Term::Test(test, [first, second].into()))
    }

    fn reference(&mut self, context: &str, span: Span) -> Parsed<Term> {
        let mut keys = vec![(Term::Literal(context.into()), span)];
        loop {
            if self.eat(".") {
                match self.word() {
                    ("", _) => return Err(self.unexpected("a name")),
                    (name, span) => keys.push((Term::Literal(name.into()), span)),
                }
            } else if self.eat("[") {
                let start = self.at;
                keys.push((self.nested(Self::alternatives)?, start..self.at));
                self.expect("]")?;
            } else {
                return Ok(Term::Reference(Reference { keys }));
            }
        }
    }
}
