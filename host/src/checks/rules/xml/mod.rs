//! Checks that XML is well-formed, as a parser does that neither validates nor knows namespaces.
//!
//! Nothing outside the file is read. An entity's text is checked once and never expanded.

mod content;
mod cursor;
mod doctype;
mod entities;

use crate::checks::encoding::{self, Declared};
use crate::checks::rule::{Problem, Rule};
use crate::checks::text;
use cursor::{Cursor, Parsed};
use entities::Entities;

pub fn syntax() -> Rule {
    Rule::reader(|_, content| {
        if let Some(decoded) = encoding::wide(content) {
            return check(&decoded?);
        }
        // The declaration is ASCII, so it can be read before the encoding is known.
        let start = text::split_bom(content)
            .1
            .utf8_chunks()
            .next()
            .map_or("", |chunk| chunk.valid());
        let declared = match declaration(&mut Cursor::new(start)) {
            Ok(Declaration {
                encoding: Some(name),
                ..
            }) => Declared::named(name).ok_or_else(|| {
                Problem::on_line(
                    1,
                    format!(
                        "the encoding `{}` is unknown or not this file's",
                        text::excerpt(name)
                    ),
                )
            })?,
            _ => Declared::Utf8,
        };
        check(&declared.decode(content)?)
    })
}

fn check(source: &str) -> Result<(), Problem> {
    if let Some((offset, c)) = source.char_indices().find(|&(_, c)| !cursor::is_allowed(c)) {
        return Err(Problem::at(
            source,
            offset,
            format!("XML cannot hold U+{:04X}", u32::from(c)),
        ));
    }
    let mut cursor = Cursor::new(source);
    document(&mut cursor)
        .map_err(|message| Problem::at(source, source.len() - cursor.rest.len(), message))
}

fn document(cursor: &mut Cursor) -> Parsed {
    let mut entities = Entities::new(cursor.rest.len(), declaration(cursor)?.standalone);
    cursor.skip_miscellany()?;
    if cursor.eat("<!DOCTYPE") {
        doctype::doctype(cursor, &mut entities)?;
        cursor.skip_miscellany()?;
    }
    content::root(cursor, &mut entities)?;
    cursor.skip_miscellany()?;
    if cursor.rest.is_empty() {
        Ok(())
    } else {
        Err("only comments may follow the root element".into())
    }
}

#[derive(Default)]
struct Declaration<'a> {
    encoding: Option<&'a str>,
    standalone: bool,
}

/// Reads `<?xml … ?>`, if it is there.
fn declaration<'a>(cursor: &mut Cursor<'a>) -> Parsed<Declaration<'a>> {
    match cursor.rest.strip_prefix("<?xml") {
        Some(rest) if rest.starts_with(cursor::is_space) => cursor.rest = rest,
        _ => return Ok(Declaration::default()),
    }
    setting(cursor, "version")?.ok_or("the declaration needs a version")?;
    let encoding = setting(cursor, "encoding")?;
    let standalone = match setting(cursor, "standalone")? {
        Some("yes") => true,
        Some("no") | None => false,
        Some(_) => return Err("`standalone` must be yes or no".into()),
    };
    cursor.skip_space();
    cursor.expect("?>")?;
    Ok(Declaration {
        encoding,
        standalone,
    })
}

fn setting<'a>(cursor: &mut Cursor<'a>, name: &str) -> Parsed<Option<&'a str>> {
    let before = cursor.rest;
    if !(cursor.skip_space() && cursor.eat(name)) {
        cursor.rest = before;
        return Ok(None);
    }
    let value = cursor.assigned_value()?;
    if value.contains(|c: char| !c.is_ascii_alphanumeric() && !"._-".contains(c)) {
        return Err(format!("invalid {name}"));
    }
    Ok(Some(value))
}
