//! The document type declaration. Only its entities matter later; the rest need only parse.

use std::collections::HashMap;

use super::content;
use super::cursor::{Cursor, Parsed, Reference};
use super::entities::{Entities, Entity};

/// Of groups in a content model, and of parameter entities in each other.
const MAX_DEPTH: usize = 128;

/// After `<!DOCTYPE`.
pub fn doctype(cursor: &mut Cursor, entities: &mut Entities) -> Parsed {
    cursor.space()?;
    cursor.name()?;
    if cursor.skip_space() && !cursor.rest.starts_with(['[', '>']) {
        external_id(cursor, true)?;
        entities.note_unseen_declarations();
        cursor.skip_space();
    }
    if cursor.eat("[") {
        Subset {
            entities,
            parameters: HashMap::new(),
            overridden: false,
        }
        .declarations(cursor, 0)?;
        cursor.expect("]")?;
        cursor.skip_space();
    }
    cursor.expect(">")
}

/// A parameter entity: a named run of declarations.
enum Parameter {
    Unread(String),
    Reading,
    Read,
    External,
}

/// The declarations between `[` and `]`.
struct Subset<'e> {
    entities: &'e mut Entities,
    parameters: HashMap<String, Parameter>,
    /// Whether a parameter entity that is not in this file may have declared any later name first.
    overridden: bool,
}

impl Subset<'_> {
    /// Reads up to `]` or the end of the text.
    fn declarations(&mut self, cursor: &mut Cursor, depth: usize) -> Parsed {
        loop {
            cursor.skip_miscellany()?;
            if cursor.rest.is_empty() || (depth == 0 && cursor.rest.starts_with(']')) {
                return Ok(());
            }
            if cursor.eat("%") {
                let name = cursor.name()?;
                cursor.expect(";")?;
                self.include(name, depth + 1)?;
            } else {
                self.declaration(cursor)?;
            }
        }
    }

    /// The first declaration of a name holds, so reading a parameter twice would change nothing.
    fn include(&mut self, name: &str, depth: usize) -> Parsed {
        let may_declare_unseen = self.entities.note_unseen_declarations();
        match self.parameters.get_mut(name) {
            None | Some(Parameter::External) => self.overridden = may_declare_unseen,
            Some(Parameter::Read) => {}
            Some(Parameter::Unread(text)) if depth < MAX_DEPTH => {
                let text = std::mem::take(text);
                self.parameters.insert(name.to_owned(), Parameter::Reading);
                self.declarations(&mut Cursor::new(&text), depth)?;
                self.parameters.insert(name.to_owned(), Parameter::Read);
            }
            Some(_) => {
                return Err("the parameter entity refers to itself or is nested too deeply".into());
            }
        }
        Ok(())
    }

    fn declaration(&mut self, cursor: &mut Cursor) -> Parsed {
        cursor.expect("<!")?;
        match spaced_name(cursor)? {
            "ELEMENT" => element(cursor)?,
            "ATTLIST" => attribute_list(cursor, self.entities)?,
            "ENTITY" => self.entity(cursor)?,
            "NOTATION" => {
                spaced_name(cursor)?;
                external_id(cursor, false)?;
            }
            _ => return Err("unknown kind of declaration".into()),
        }
        cursor.skip_space();
        cursor.expect(">")
    }

    fn entity(&mut self, cursor: &mut Cursor) -> Parsed {
        let is_parameter = cursor.eat("%");
        if is_parameter {
            cursor.space()?;
        }
        let name = spaced_name(cursor)?;
        let entity = if cursor.at_quote() {
            Entity::Internal(replacement_text(cursor.quoted()?)?.into())
        } else {
            external_id(cursor, true)?;
            if cursor.skip_space() && !is_parameter && cursor.eat("NDATA") {
                cursor.space()?;
                cursor.name()?;
                Entity::Unparsed
            } else {
                Entity::External
            }
        };
        if self.overridden {
            return Ok(());
        }
        if is_parameter {
            self.parameters
                .entry(name.to_owned())
                .or_insert(match entity {
                    Entity::Internal(text) => Parameter::Unread(text.to_string()),
                    _ => Parameter::External,
                });
        } else {
            self.entities.declare(name, entity);
        }
        Ok(())
    }
}

fn spaced_name<'a>(cursor: &mut Cursor<'a>) -> Parsed<&'a str> {
    let name = cursor.name()?;
    cursor.space()?;
    Ok(name)
}

fn external_id(cursor: &mut Cursor, needs_address: bool) -> Parsed {
    if cursor.eat("PUBLIC") {
        cursor.space()?;
        if cursor.quoted()?.contains(|c: char| {
            !c.is_ascii_alphanumeric() && !" \r\n-'()+,./:=?;!*#@$_%".contains(c)
        }) {
            return Err("invalid character in a public id".into());
        }
        if !needs_address && !Cursor::new(cursor.rest.trim_start()).at_quote() {
            return Ok(());
        }
    } else {
        cursor.expect("SYSTEM")?;
    }
    cursor.space()?;
    cursor.quoted().map(drop)
}

/// Character references are replaced where an entity is declared, and entities where it is used.
fn replacement_text(literal: &str) -> Parsed<String> {
    let mut cursor = Cursor::new(literal);
    let mut text = String::new();
    loop {
        text.push_str(cursor.take_while(|c| c != '&' && c != '%'));
        if cursor.rest.is_empty() {
            return Ok(text);
        }
        if !cursor.eat("&") {
            return Err("in an entity's value, `%` must be written `&#37;`".into());
        }
        match cursor.reference()? {
            Reference::Character(c) => text.push(c),
            Reference::Entity(name) => text.extend(["&", name, ";"]),
        }
    }
}

fn element(cursor: &mut Cursor) -> Parsed {
    spaced_name(cursor)?;
    if cursor.eat_any(&["EMPTY", "ANY"]) {
        return Ok(());
    }
    cursor.expect("(")?;
    cursor.skip_space();
    if !cursor.eat("#PCDATA") {
        return group(cursor, 0);
    }
    let has_elements = more_choices(cursor, Cursor::name)?;
    if !cursor.eat("*") && has_elements {
        Err("expected `*`".into())
    } else {
        Ok(())
    }
}

/// A content model after its `(`: particles with all `,` or all `|` between them.
fn group(cursor: &mut Cursor, depth: usize) -> Parsed {
    const REPEATS: &[&str] = &["?", "*", "+"];
    if depth == MAX_DEPTH {
        return Err("the content model is nested too deeply".into());
    }
    let mut separator = None;
    loop {
        cursor.skip_space();
        if cursor.eat("(") {
            group(cursor, depth + 1)?;
        } else {
            cursor.name()?;
            cursor.eat_any(REPEATS);
        }
        cursor.skip_space();
        if cursor.eat(")") {
            cursor.eat_any(REPEATS);
            return Ok(());
        }
        cursor.expect(separator.get_or_insert(if cursor.rest.starts_with('|') {
            "|"
        } else {
            ","
        }))?;
    }
}

/// `| a | b )` after a first choice. Says whether there were more.
fn more_choices<'a>(
    cursor: &mut Cursor<'a>,
    choice: fn(&mut Cursor<'a>) -> Parsed<&'a str>,
) -> Parsed<bool> {
    let mut any = false;
    loop {
        cursor.skip_space();
        if cursor.eat(")") {
            return Ok(any);
        }
        cursor.expect("|")?;
        cursor.skip_space();
        choice(cursor)?;
        any = true;
    }
}

fn attribute_list(cursor: &mut Cursor, entities: &mut Entities) -> Parsed {
    cursor.name()?;
    while cursor.skip_space() && !cursor.rest.starts_with('>') {
        spaced_name(cursor)?;
        attribute_type(cursor)?;
        cursor.space()?;
        if !cursor.eat_any(&["#REQUIRED", "#IMPLIED"]) {
            if cursor.eat("#FIXED") {
                cursor.space()?;
            }
            content::attribute_value(cursor.quoted()?, entities)?;
        }
    }
    Ok(())
}

fn attribute_type(cursor: &mut Cursor) -> Parsed {
    if cursor.eat_any(&[
        "CDATA", "IDREFS", "IDREF", "ID", "ENTITY", "ENTITIES", "NMTOKENS", "NMTOKEN",
    ]) {
        return Ok(());
    }
    let choice = if cursor.eat("NOTATION") {
        cursor.space()?;
        Cursor::name
    } else {
        Cursor::name_token
    };
    cursor.expect("(")?;
    cursor.skip_space();
    choice(cursor)?;
    more_choices(cursor, choice).map(drop)
}
