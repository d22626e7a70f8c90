//! Checks YAML as a safe loader would, from the parser's events. No tree is built and no alias is
//! expanded, so time and memory follow the size of the file.

mod load;
mod scalar;

use granit_parser::{Event, Marker, Parser, StructureStyle};

use crate::checks::encoding;
use crate::checks::options::Options;
use crate::checks::rule::{Problem, Rule};
use load::Loader;

#[derive(Clone, Copy, PartialEq)]
enum Strictness {
    OneDocument,
    ManyDocuments,
    SyntaxOnly,
}

pub fn syntax(options: &Options) -> Rule {
    let strictness = if options.flag("unsafe") {
        Strictness::SyntaxOnly
    } else if options.flag("allow-multiple-documents") {
        Strictness::ManyDocuments
    } else {
        Strictness::OneDocument
    };
    Rule::reader(move |_, content| check(encoding::utf8(content)?, strictness))
}

fn check(source: &str, strictness: Strictness) -> Result<(), Problem> {
    if let Some((offset, c)) = first_unprintable(source) {
        return Err(Problem::at(
            source,
            offset,
            format!("the character U+{:04X} must be escaped", u32::from(c)),
        ));
    }
    let options = granit_parser::options! {
        emit_unresolved_aliases: strictness == Strictness::SyntaxOnly,
        bom_inside_document_as_content: true,
    };
    let mut loader = Loader::default();
    let mut documents = 0;
    for parsed in Parser::new_from_str_with_options(source, options) {
        let (event, span) = parsed.map_err(|error| problem(*error.marker(), error.info()))?;
        if matches!(event, Event::DocumentStart { .. }) {
            documents += 1;
        }
        if is_indented_by_tab(source, &event, span.start) {
            return Err(problem(span.start, "tabs cannot indent"));
        }
        if documents > 1 && strictness == Strictness::OneDocument {
            return Err(problem(
                span.start,
                "a second document; `allow-multiple-documents` permits it",
            ));
        }
        if strictness != Strictness::SyntaxOnly {
            loader.accept(&event, span.start)?;
        }
    }
    Ok(())
}

/// The parser finds this itself, except in a document's first line.
fn is_indented_by_tab(source: &str, event: &Event, start: Marker) -> bool {
    let (Event::MappingStart { style, .. } | Event::SequenceStart { style, .. }) = event else {
        return false;
    };
    let before = start
        .byte_offset()
        .and_then(|offset| source.get(..offset))
        .unwrap_or("");
    matches!(style, StructureStyle::Block)
        && before.ends_with('\t')
        && before
            .trim_end_matches([' ', '\t'])
            .chars()
            .next_back()
            .is_none_or(|c| c == '\n')
}

fn problem(marker: Marker, message: impl Into<String>) -> Problem {
    Problem {
        column: Some(marker.col() + 1),
        ..Problem::on_line(marker.line(), message)
    }
}

fn first_unprintable(source: &str) -> Option<(usize, char)> {
    // With no early exit this compiles to vector code, and it clears most files.
    let is_plain = |all: bool, byte| all & matches!(byte, b' '..=b'~' | b'\n');
    if source.bytes().fold(true, is_plain) {
        return None;
    }
    source.char_indices().find(|&(_, c)| !is_printable(c))
}

fn is_printable(c: char) -> bool {
    matches!(c, ' '..='~' | '\t' | '\n' | '\r' | '\u{85}' | '\u{A0}'..='\u{FFFD}' | '\u{10000}'..)
}
