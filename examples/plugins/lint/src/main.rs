//! A linter with two handlers. It only reads, so it works in a strict job.

use std::path::Path;

use pinfold_guest::{Finding, Input, Job, Result, handler};
use serde::Deserialize;

#[derive(Deserialize, Input)]
struct Options {
    /// Links that start with one of these are not followed.
    #[serde(default)]
    ignore: Vec<String>,
}

/// Reports inline links to files that do not exist.
#[handler(wants(isolation = "strict"))]
fn links(job: &Job, options: Options) -> Result {
    for path in job.files() {
        let text = job.read_to_string(path)?;
        let directory = Path::new(path).parent().unwrap_or(Path::new(""));
        for (number, line) in prose(&text) {
            for (offset, target) in link_targets(line) {
                let file = target
                    .split('#')
                    .next()
                    .unwrap_or_default()
                    .replace("%20", " ");
                let is_ignored = options.ignore.iter().any(|start| target.starts_with(start));
                if is_ignored
                    || file.is_empty()
                    || file.contains(':')
                    || job.path(directory.join(&file)).exists()
                {
                    continue;
                }
                let finding = Finding::error(format!("there is no {file}")).in_file(path);
                job.report(finding.at_offset(line, offset).at_line(number));
            }
        }
    }
    Ok(())
}

/// Warns of headings that skip a level.
#[handler(wants(isolation = "strict"))]
fn headings(job: &Job) -> Result {
    for path in job.files() {
        let text = job.read_to_string(path)?;
        let mut above = None;
        for (number, line) in prose(&text) {
            let marks = line.split(' ').next().unwrap_or_default();
            if marks.is_empty() || marks.contains(|c| c != '#') {
                continue;
            }
            let level = marks.len();
            if let Some(above) = above.replace(level).filter(|above| level > above + 1) {
                let finding = Finding::warning(format!("level {level} follows level {above}"));
                job.report(finding.in_file(path).at_line(number));
            }
        }
    }
    Ok(())
}

/// The lines outside fenced code, with their numbers.
fn prose(text: &str) -> impl Iterator<Item = (usize, &str)> {
    let mut is_in_code = false;
    (1..)
        .zip(text.trim_start_matches('\u{feff}').lines())
        .filter(move |(_, line)| {
            let is_fence = line.trim_start().starts_with("```");
            is_in_code ^= is_fence;
            !is_fence && !is_in_code
        })
}

/// The target of each `[text](target)` outside a code span, with its offset.
fn link_targets(line: &str) -> impl Iterator<Item = (usize, &str)> {
    line.match_indices("](").filter_map(|(start, opening)| {
        let (before, rest) = line.split_at(start + opening.len());
        let (target, _) = rest.split_once([')', ' '])?;
        before
            .matches('`')
            .count()
            .is_multiple_of(2)
            .then_some((before.len(), target))
    })
}

pinfold_guest::main!();

#[cfg(test)]
mod tests {
    use pinfold_guest::testing::Case;

    use super::*;

    #[test]
    fn a_link_is_followed_from_its_own_directory() {
        let outcome = Case::new()
            .file("docs/a.md", "[up](../b.md#top) and [beside](b.md)\n")
            .unselected_file("b.md", "")
            .run(links);
        let expected = Finding::error("there is no b.md").in_file("docs/a.md");
        assert_eq!(outcome.findings, [expected.at_line(1).at_column(32)]);
    }

    #[test]
    fn code_has_no_links_and_no_headings() {
        let case = || Case::new().file("a.md", "# A\n`[x](y)`\n```\n### [x](y)\n```\n");
        assert_eq!(case().run(links).findings, []);
        assert_eq!(case().run(headings).findings, []);
    }
}
