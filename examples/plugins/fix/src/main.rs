//! A fixer. It edits a copy of the files, and pinfold applies the changes.

use pinfold_guest::{Finding, Input, Job, Result, handler};
use serde::{Deserialize, Serialize};

// In pieces, so that the fixer leaves its own source alone.
const START: &str = concat!("sorted", ":start");
const END: &str = concat!("sorted", ":end");

#[derive(Deserialize, Input)]
#[serde(rename_all = "kebab-case")]
struct Options {
    /// Sorts `a` and `A` together.
    #[serde(default)]
    ignore_case: bool,
}

#[derive(Serialize)]
struct Fixed {
    files: Vec<String>,
}

/// Sorts the lines between a start and an end marker.
#[handler(wants(isolation = "balanced"))]
fn sort(job: &Job, options: Options) -> Result<Fixed> {
    let mut files = Vec::new();
    for path in job.files() {
        let text = job.read_to_string(path)?;
        match sorted(&text, &options) {
            Ok(sorted) if sorted == text => {}
            Ok(sorted) => {
                job.write(path, sorted)?;
                files.push(path.clone());
            }
            Err(finding) => job.report(finding.in_file(path)),
        }
    }
    Ok(Fixed { files })
}

fn sorted(text: &str, options: &Options) -> Result<String, Finding> {
    // Each line keeps its own ending.
    let mut lines = Vec::from_iter(text.split_inclusive('\n'));
    let unclosed =
        |start: usize| Finding::error(format!("this list has no `{END}`")).at_line(start + 1);
    let mut open = None;
    for position in 0..lines.len() {
        if lines[position].contains(START) {
            if let Some(start) = open.replace(position) {
                return Err(unclosed(start));
            }
        } else if let Some(start) = open.take_if(|_| lines[position].contains(END)) {
            lines[start + 1..position].sort_by_cached_key(|line| match options.ignore_case {
                true => line.trim().to_lowercase(),
                false => line.trim().to_owned(),
            });
        }
    }
    open.map_or_else(|| Ok(lines.concat()), |start| Err(unclosed(start)))
}

pinfold_guest::main!();

#[cfg(test)]
mod tests {
    use pinfold_guest::testing::Case;

    use super::*;

    #[test]
    fn line_endings_and_the_lines_around_a_list_stay() {
        let text = |list| format!("z\r\n{START}\r\n{list}{END}\r\ny");
        let outcome = Case::new().file("a", text("b\r\na\r\n")).run(sort);
        assert_eq!(outcome.text("a"), text("a\r\nb\r\n"));
    }

    #[test]
    fn a_file_with_an_open_list_is_left_alone() {
        let text = format!("{START}\nb\na\n{END}\n{START}\n");
        let outcome = Case::new().file("a", &text).run(sort);
        assert_eq!(outcome.findings[0].line, Some(5));
        assert_eq!(outcome.text("a"), text);
    }
}
