//! Shows faults in a workflow file, each with its line, a caret and what to do.

use annotate_snippets::{AnnotationKind, Level, Renderer, Snippet};
use serde_json::{Value, json};

use crate::text::{inert, is_unsafe, list};
use crate::workflow::{Problem, Problems, Severity, SourceFile};

/// How much of a very long line is shown on each side of the caret.
const CONTEXT: usize = 200;

pub fn render(source: &SourceFile, problems: &[Problem]) -> String {
    let mut text: String = problems
        .iter()
        .map(|problem| render_one(source, problem) + "\n\n")
        .collect();
    if problems.len() >= Problems::MOST {
        text += &format!("only the first {} problems are shown\n", Problems::MOST);
    }
    text
}

/// For a hook, which would otherwise print them all at every commit.
pub fn in_one_line(source: &SourceFile, problems: &[Problem]) -> String {
    let place = |problem: &Problem| {
        format!(
            "{}:{}",
            source.name_at(problem.span.start),
            source.position(problem.span.start).0
        )
    };
    format!(
        "`pinfold validate` warns of {}",
        list(problems.iter().map(place))
    )
}

fn render_one(source: &SourceFile, problem: &Problem) -> String {
    let text = &source.text;
    let start = text.floor_char_boundary(problem.span.start);
    let line_start = text[..start].rfind('\n').map_or(0, |newline| newline + 1);
    let line_end = text[start..]
        .find('\n')
        .map_or(text.len(), |newline| start + newline);
    let from = text
        .ceil_char_boundary(start.saturating_sub(CONTEXT))
        .max(line_start);
    let to = text.floor_char_boundary(start + CONTEXT).min(line_end);
    let end = text.ceil_char_boundary(problem.span.end).clamp(start, to);
    // Byte for byte, so that the span still fits.
    let mask = |character: char| match character {
        _ if is_unsafe(character) && character != '\t' => "?".repeat(character.len_utf8()),
        _ => character.to_string(),
    };
    let line: String = text[from..to].chars().map(mask).collect();
    let level = match problem.severity {
        Severity::Error => Level::ERROR,
        Severity::Warning => Level::WARNING,
    };
    let snippet = Snippet::source(line)
        .path(inert(source.name_at(start)).into_owned())
        .line_start(source.position(start).0)
        .annotation(AnnotationKind::Primary.span(start - from..end - from));
    let report = level
        .primary_title(brief(&problem.message))
        .element(snippet)
        .element(Level::HELP.message(brief(&problem.help)));
    Renderer::styled().term_width(8 * CONTEXT).render(&[report])
}

fn brief(message: &str) -> String {
    inert(&message[..message.floor_char_boundary(2000)]).into_owned()
}

pub fn as_json(source: &SourceFile, problems: &[Problem]) -> Value {
    let describe = |Problem {
                        severity,
                        span,
                        message,
                        help,
                    }: &Problem| {
        let (line, column) = source.position(span.start);
        json!({ "severity": severity, "file": source.name_at(span.start), "line": line, "column": column, "message": message, "help": help })
    };
    problems.iter().map(describe).collect()
}

/// For where there is no room to show the line.
pub fn first_error(source: &SourceFile, problems: &[Problem]) -> String {
    let first = problems
        .iter()
        .find(|problem| problem.severity == Severity::Error);
    let describe = |Problem {
                        span,
                        message,
                        help,
                        ..
                    }: &Problem| {
        let (line, column) = source.position(span.start);
        format!(
            "{}:{line}:{column}: {message}; {help}",
            source.name_at(span.start)
        )
    };
    inert(&first.map(describe).unwrap_or_default()).into_owned()
}
