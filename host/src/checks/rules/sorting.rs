//! Fixers that sort a file's lines or blocks. A byte-order mark stays at the start.

use std::collections::HashSet;

use crate::checks::options::Options;
use crate::checks::rule::{Rule, Verdict};
use crate::checks::text;

pub fn lines(options: &Options) -> Rule {
    let (ignore_case, unique) = (options.flag("ignore-case"), options.flag("unique"));
    Rule::fixer(move |_, content| {
        let (bom, body) = text::split_bom(content);
        let mut seen = HashSet::new();
        let mut lines: Vec<_> = text::lines(body)
            .filter(|line| !text::is_blank(line))
            .map(|line| text::trim_end(line, text::is_line_break))
            .filter(|line| !unique || seen.insert(*line))
            .collect();
        if ignore_case {
            lines.sort_by_cached_key(|line| line.to_ascii_lowercase());
        } else {
            lines.sort_unstable();
        }
        let mut sorted = bom.to_vec();
        for line in lines {
            sorted.extend_from_slice(line);
            sorted.push(b'\n');
        }
        Verdict::rewrite(content, sorted, "sorted the lines")
    })
}

/// Sorts blocks that blank lines separate by their first key. Comments at the very top stay there.
pub fn yaml_blocks() -> Rule {
    Rule::fixer(|_, content| {
        let (bom, body) = text::split_bom(content);
        let Ok(body) = str::from_utf8(body) else {
            return Verdict::Clean;
        };
        let body = text::with_lf_endings(body);
        let lines: Vec<_> = body
            .lines()
            .map(|line| line.trim_end_matches(is_python_space))
            .collect();
        let (header, rest) = lines.split_at(
            lines
                .iter()
                .take_while(|line| line.starts_with('#'))
                .count(),
        );
        let mut blocks: Vec<_> = rest
            .split(|line| line.is_empty())
            .filter(|block| !block.is_empty())
            .collect();
        blocks.sort_by_key(|block| first_key(block));

        let mut sorted = header.to_vec();
        for block in blocks {
            if !sorted.is_empty() {
                sorted.push("");
            }
            sorted.extend(block);
        }
        if sorted == lines {
            return Verdict::Clean;
        }
        Verdict::rewrite(
            content,
            [bom, sorted.join("\n").as_bytes(), b"\n"].concat(),
            "sorted the blocks",
        )
    })
}

/// Python counts the four separator controls as white space too.
fn is_python_space(c: char) -> bool {
    c.is_whitespace() || ('\x1C'..='\x1F').contains(&c)
}

fn first_key<'a>(block: &[&'a str]) -> &'a str {
    let line = block
        .iter()
        .find(|line| !line.starts_with('#'))
        .unwrap_or(&"");
    line.strip_prefix(['"', '\'']).unwrap_or(line)
}
