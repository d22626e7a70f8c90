//! Elements, attributes and text. Open elements are on a list, so their depth costs no stack.

use super::cursor::{Cursor, Parsed, Reference};
use super::entities::{Context, Entities};
use crate::checks::text::excerpt;

pub fn root(cursor: &mut Cursor, entities: &mut Entities) -> Parsed {
    if !cursor.eat("<") {
        return Err("expected the root element".into());
    }
    let mut open = Vec::from_iter(start_tag(cursor, entities)?);
    while !open.is_empty() {
        item(cursor, entities, &mut open)?;
    }
    Ok(())
}

/// An entity's text, in which every element that opens must close.
pub fn fragment(text: &str, entities: &mut Entities) -> Parsed {
    let mut cursor = Cursor::new(text);
    let mut open = Vec::new();
    while !(cursor.rest.is_empty() && open.is_empty()) {
        item(&mut cursor, entities, &mut open)?;
    }
    Ok(())
}

pub fn attribute_value(text: &str, entities: &mut Entities) -> Parsed {
    let mut cursor = Cursor::new(text);
    loop {
        cursor.take_while(|c| c != '<' && c != '&');
        if cursor.rest.is_empty() {
            return Ok(());
        }
        if !cursor.eat("&") {
            return Err("in an attribute, `<` must be written `&lt;`".into());
        }
        if let Reference::Entity(name) = cursor.reference()? {
            entities.refer(name, Context::Attribute)?;
        }
    }
}

fn item<'a>(cursor: &mut Cursor<'a>, entities: &mut Entities, open: &mut Vec<&'a str>) -> Parsed {
    if cursor.rest.is_empty() {
        return Err(format!(
            "`<{}>` is never closed",
            excerpt(open.last().unwrap_or(&""))
        ));
    }
    if cursor.eat("&") {
        if let Reference::Entity(name) = cursor.reference()? {
            entities.refer(name, Context::Content)?;
        }
    } else if cursor.eat("</") {
        let (name, wanted) = (cursor.name()?, open.pop().ok_or("this closes no element")?);
        if name != wanted {
            return Err(format!(
                "expected `</{}>`, not `</{}>`",
                excerpt(wanted),
                excerpt(name)
            ));
        }
        cursor.skip_space();
        cursor.expect(">")?;
    } else if cursor.eat("<![CDATA[") {
        cursor.until("]]>")?;
    } else if cursor.rest.starts_with("]]>") {
        return Err("in text, `]]>` must be written `]]&gt;`".into());
    } else if !cursor.skip_aside()? {
        if cursor.eat("<") {
            open.extend(start_tag(cursor, entities)?);
        } else {
            cursor.eat("]");
            cursor.take_while(|c| !matches!(c, '<' | '&' | ']'));
        }
    }
    Ok(())
}

/// After `<`. Returns the element's name, unless the tag closes it too.
fn start_tag<'a>(cursor: &mut Cursor<'a>, entities: &mut Entities) -> Parsed<Option<&'a str>> {
    let name = cursor.name()?;
    let mut attributes = Vec::new();
    while cursor.skip_space() && !cursor.rest.starts_with(['/', '>']) {
        attributes.push(cursor.name()?);
        attribute_value(cursor.assigned_value()?, entities)?;
    }
    attributes.sort_unstable();
    if let Some(pair) = attributes.windows(2).find(|pair| pair[0] == pair[1]) {
        return Err(format!("duplicate attribute `{}`", excerpt(pair[0])));
    }
    if cursor.eat("/>") {
        return Ok(None);
    }
    cursor.expect(">")?;
    Ok(Some(name))
}
