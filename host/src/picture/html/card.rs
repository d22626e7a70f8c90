//! A node's box in the graph. Its text is in a fixed-width font, so that it can be measured without
//! a browser.

use maud::{Markup, html};
use unicode_width::UnicodeWidthStr;

use super::page::panel_id;
use crate::picture::diagram::Node;
use crate::picture::label;
use crate::picture::layout::Area;
use crate::text::list;

const NAME_COLUMNS: usize = 40;
const REMARK_COLUMNS: usize = 34;
const MOST_REMARK_LINES: usize = 5;
/// The widths of a character, at the two sizes in `graph.css`.
const LARGE: f64 = 7.3;
const SMALL: f64 = 6.4;
const LINE: f64 = 15.0;
const PADDING: f64 = 8.0;
const SIGN: f64 = 16.0;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Density<'a> {
    Roomy,
    /// The status is only a sign, and the profile is beside the name unless it is the usual one.
    Compact {
        usual: &'a str,
    },
}

pub struct Card<'a> {
    pub position: usize,
    node: &'a Node,
    name: String,
    role: String,
    /// Each line with its class.
    remarks: Vec<(&'static str, String)>,
    density: Density<'a>,
}

impl<'a> Card<'a> {
    pub fn new(position: usize, node: &'a Node, density: Density<'a>) -> Self {
        let mut remarks = Vec::new();
        for (number, remark) in node.remarks().enumerate() {
            let class = if number < node.notes.len() {
                "note"
            } else {
                "ask"
            };
            remarks.extend(wrapped(&remark).into_iter().map(|line| (class, line)));
        }
        if remarks.len() > MOST_REMARK_LINES {
            remarks.truncate(MOST_REMARK_LINES - 1);
            remarks.push(("ask", "… and more".to_owned()));
        }
        let role = match (density, node.verdict, node.role()) {
            (Density::Compact { usual }, _, role) if role == usual => String::new(),
            (Density::Roomy, Some(verdict), role) if role.is_empty() => verdict.word.to_owned(),
            (Density::Roomy, Some(verdict), role) => format!("{} · {role}", verdict.word),
            (.., role) => role,
        };
        Self {
            position,
            node,
            name: label::fitted(&node.name, NAME_COLUMNS),
            role,
            remarks,
            density,
        }
    }

    fn indent(&self) -> f64 {
        PADDING + self.node.verdict.map_or(0.0, |_| SIGN)
    }

    pub fn width(&self) -> f64 {
        let small = |text: &str| text.width() as f64 * SMALL;
        let name = self.name.width() as f64 * LARGE;
        let heading = match self.density {
            Density::Roomy => name.max(small(&self.role)),
            Density::Compact { .. } => name + PADDING + small(&self.role),
        };
        let remarks = self.remarks.iter().map(|(_, line)| small(line));
        (self.indent() + remarks.fold(heading, f64::max) + PADDING).ceil()
    }

    pub fn height(&self) -> f64 {
        let heading = match self.density {
            Density::Roomy => 46.0,
            Density::Compact { .. } => 22.0,
        };
        heading + LINE * self.remarks.len() as f64
    }

    pub fn draw(&self, area: Area, is_critical: bool) -> Markup {
        let (node, left) = (self.node, area.left + self.indent());
        let (first, role_left, role_line, anchor) = match self.density {
            Density::Roomy => (area.top + 20.0, left, area.top + 20.0 + LINE, "start"),
            Density::Compact { .. } => (
                area.top + 15.0,
                area.right() - PADDING,
                area.top + 15.0,
                "end",
            ),
        };
        let status = node.verdict.map(|verdict| verdict.word.to_owned());
        let critical = is_critical.then(|| "on the critical path".to_owned());
        let mut lines = node.lines();
        let words = list(
            lines
                .next()
                .into_iter()
                .chain(status)
                .chain(critical)
                .chain(lines),
        );
        let tone = node.verdict.map_or("plain", |verdict| verdict.tone.class());
        html! {
            a.card.(tone).(node.kind).critical[is_critical] href={ "#" (panel_id(self.position)) } {
                title { (words) }
                rect x=(area.left) y=(area.top) width=(area.width) height=(area.height) rx="5" {}
                @if let Some(verdict) = node.verdict {
                    text.sign x=(area.left + PADDING + 5.0) y=(first) { (verdict.sign) }
                }
                text.name x=(left) y=(first) { (self.name) }
                text.note x=(role_left) y=(role_line) text-anchor=(anchor) { (self.role) }
                @for (number, (class, line)) in (1..).zip(&self.remarks) {
                    text.(class) x=(left) y=(role_line + LINE * f64::from(number)) { (line) }
                }
            }
        }
    }
}

fn wrapped(remark: &str) -> Vec<String> {
    let mut lines = Vec::<String>::new();
    for word in remark.split(' ') {
        match lines.last_mut() {
            Some(line) if line.width() + word.width() < REMARK_COLUMNS => {
                *line += &format!(" {word}");
            }
            _ => lines.push(label::fitted(word, REMARK_COLUMNS)),
        }
    }
    lines
}
