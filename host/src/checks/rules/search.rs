//! Checks that look for text: a user's pattern, conflict markers and links that will drift.

use memchr::memmem::Finder;

use crate::checks::facts::Fact;
use crate::checks::options::{OptionError, Options};
use crate::checks::pattern::{GaveUp, Pattern, Subject};
use crate::checks::rule::{Basis, Problem, Rule, Verdict};
use crate::checks::text::{self, LineCounter};

pub fn pygrep(options: &Options) -> Result<Rule, OptionError> {
    let subject = if options.flag("multiline") {
        Subject::File
    } else {
        Subject::Line
    };
    let pattern = Pattern::compile(
        options.required("pattern")?,
        subject,
        options.flag("ignore-case"),
    )
    .map_err(|reason| OptionError::invalid("pattern", reason))?;
    let negate = options.flag("negate");
    Ok(Rule::reader(move |_, content| {
        let mut matches: Box<dyn Iterator<Item = Match>> = match subject {
            Subject::File => Box::new(first_match(&pattern, content).into_iter()),
            _ => Box::new(matching_lines(&pattern, content)),
        };
        if !negate {
            return matches
                .map(|found| found.unwrap_or_else(|gave_up| gave_up))
                .collect();
        }
        match matches.next() {
            Some(found) => Verdict::from(found.map(drop)),
            None => Problem::in_file("does not match the required pattern").into(),
        }
    }))
}

/// A match, or the place where the search gave up.
type Match = Result<Problem, Problem>;

const GAVE_UP: &str = "the pattern backtracks too much here; simplify it or exclude the file";

fn first_match(pattern: &Pattern, content: &[u8]) -> Option<Match> {
    let Ok(found) = pattern.find(content) else {
        return Some(Err(Problem::in_file(GAVE_UP)));
    };
    let start = found?;
    let line_start = memchr::memrchr(b'\n', &content[..start]).map_or(0, |end| end + 1);
    Some(Ok(Problem::at(
        content,
        start,
        text::excerpt(&content[line_start..]),
    )))
}

/// Ends at the first line on which the search gives up, since each such line is slow.
fn matching_lines(pattern: &Pattern, content: &[u8]) -> impl Iterator<Item = Match> {
    let mut gave_up = false;
    let results = text::lines(content)
        .zip(1..)
        .map_while(move |(line, number)| {
            (!gave_up).then(|| match pattern.find(line) {
                Ok(found) => found.map(|_| Ok(Problem::on_line(number, text::excerpt(line)))),
                Err(GaveUp) => {
                    gave_up = true;
                    Some(Err(Problem::on_line(number, GAVE_UP)))
                }
            })
        });
    results.flatten()
}

/// Outside a merge the markers are likely to be meant: `=======` underlines a title.
pub fn conflict_markers(options: &Options) -> Rule {
    if options.flag("assume-in-merge") {
        return Rule::reader(marker_lines);
    }
    Rule::new(Basis::FilesAndFacts, &[Fact::Merging], |run| {
        if run.request.facts.merging {
            run.judge_contents(&marker_lines);
        }
    })
}

fn marker_lines(_path: &str, content: &[u8]) -> Verdict {
    const MARKERS: [&[u8]; 5] = [
        b"<<<<<<< ",
        b"======= ",
        b"=======\n",
        b"=======\r\n",
        b">>>>>>> ",
    ];
    text::lines(content)
        .zip(1..)
        .filter(|(line, _)| MARKERS.iter().any(|marker| line.starts_with(marker)))
        .map(|(line, number)| {
            Problem::on_line(
                number,
                format!("conflict marker `{}`", text::excerpt(&line[..7])),
            )
        })
        .collect()
}

pub fn permalinks(options: &Options) -> Rule {
    let domains = ["github.com"]
        .into_iter()
        .chain(options.list("additional-github-domain"));
    let sites: Vec<_> = domains
        .map(|domain| Finder::new(&format!("https://{domain}/")).into_owned())
        .collect();
    Rule::reader(move |_, content| -> Verdict {
        let mut lines = LineCounter::new(content);
        let mut last_line = 0;
        let links = sites.iter().flat_map(|site| {
            site.find_iter(content).filter_map(|offset| {
                Some((
                    offset,
                    branch_of_line_link(&content[offset + site.needle().len()..])?,
                ))
            })
        });
        links
            .filter_map(|(offset, branch)| {
                let line = lines.line_at(offset);
                let message = format!(
                    "the link is to a line on `{}`; link to a commit",
                    text::excerpt(branch)
                );
                (std::mem::replace(&mut last_line, line) != line)
                    .then(|| Problem::on_line(line, message))
            })
            .collect()
    })
}

/// The branch in `owner/repository/blob/branch/path#L1`. A name with a dot is taken for a tag.
fn branch_of_line_link(after_site: &[u8]) -> Option<&[u8]> {
    // Without a bound, a line made of the starts of links would take quadratic time.
    const LONGEST_LINK: usize = 2048;
    let near = &after_site[..after_site.len().min(LONGEST_LINK)];
    let (link, fragment) = near.split_at(memchr::memchr3(b'#', b' ', b'\n', near)?);
    if !matches!(fragment, [b'#', b'L', b'0'..=b'9', ..]) {
        return None;
    }
    let parts: Vec<_> = link.splitn(5, |&byte| byte == b'/').collect();
    let [[_, ..], [_, ..], b"blob", branch @ [_, ..], [_, ..]] = parts[..] else {
        return None;
    };
    let is_commit = (4..=64).contains(&branch.len()) && branch.iter().all(u8::is_ascii_hexdigit);
    (!is_commit && !branch.contains(&b'.')).then_some(branch)
}
