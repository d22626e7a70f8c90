//! The entities that a document declares, and the rules for referring to them.

use std::collections::HashMap;
use std::rc::Rc;

use super::content;
use super::cursor::Parsed;
use crate::checks::text::excerpt;

const MAX_DEPTH: usize = 64;

/// Real parsers refuse a document that expands beyond both of these.
const FREE_EXPANSION: u64 = 8 << 20;
const MAX_AMPLIFICATION: u64 = 100;

#[derive(Clone, Copy)]
pub enum Context {
    Content,
    Attribute,
}

pub enum Entity {
    Internal(Rc<str>),
    External,
    /// Data that is not XML, such as an image.
    Unparsed,
}

#[derive(Clone, Copy, Default)]
enum Progress {
    #[default]
    Unchecked,
    Checking,
    Expands(u64),
}

pub struct Entities {
    /// Each entity, and how far it has been checked in each context.
    declared: HashMap<String, (Entity, [Progress; 2])>,
    standalone: bool,
    /// Whether declarations exist that are not in this file, so that any name may be among them.
    partly_unseen: bool,
    depth: usize,
    expansion: u64,
    max_expansion: u64,
}

impl Entities {
    pub fn new(document_length: usize, standalone: bool) -> Self {
        Self {
            declared: HashMap::new(),
            standalone,
            partly_unseen: false,
            depth: 0,
            expansion: 0,
            max_expansion: FREE_EXPANSION.max(document_length as u64 * MAX_AMPLIFICATION),
        }
    }

    /// Notes an external subset or a parameter entity, and says whether it may declare anything.
    pub fn note_unseen_declarations(&mut self) -> bool {
        self.partly_unseen = !self.standalone;
        self.partly_unseen
    }

    /// The first declaration of a name holds.
    pub fn declare(&mut self, name: &str, entity: Entity) {
        self.declared
            .entry(name.to_owned())
            .or_insert((entity, Default::default()));
    }

    pub fn refer(&mut self, name: &str, context: Context) -> Parsed {
        if matches!(name, "amp" | "apos" | "gt" | "lt" | "quot") {
            return Ok(());
        }
        let refusal = |reason: &str| Err(format!("the entity `&{};` {reason}", excerpt(name)));
        let (text, progress) = match (self.declared.get(name), context) {
            (None, _) if self.partly_unseen => return Ok(()),
            (None, _) => return refusal("is not declared"),
            (Some((Entity::External, _)), Context::Content) => return Ok(()),
            (Some((Entity::External | Entity::Unparsed, _)), _) => {
                return refusal("cannot be used here");
            }
            (Some((Entity::Internal(text), progress)), _) => {
                (Rc::clone(text), progress[context as usize])
            }
        };
        match progress {
            Progress::Checking => return refusal("refers to itself"),
            Progress::Unchecked if self.depth == MAX_DEPTH => {
                return refusal("is nested too deeply");
            }
            Progress::Unchecked => self.check(name, &text, context)?,
            Progress::Expands(length) => self.expansion += length,
        }
        if self.expansion > self.max_expansion {
            refusal("expands to too much text")
        } else {
            Ok(())
        }
    }

    fn check(&mut self, name: &str, text: &str, context: Context) -> Parsed {
        let before = self.expansion;
        self.set_progress(name, context, Progress::Checking);
        self.depth += 1;
        match context {
            Context::Content => content::fragment(text, self)?,
            Context::Attribute => content::attribute_value(text, self)?,
        }
        self.depth -= 1;
        self.expansion += text.len() as u64;
        self.set_progress(name, context, Progress::Expands(self.expansion - before));
        Ok(())
    }

    fn set_progress(&mut self, name: &str, context: Context, reached: Progress) {
        if let Some((_, progress)) = self.declared.get_mut(name) {
            progress[context as usize] = reached;
        }
    }
}
