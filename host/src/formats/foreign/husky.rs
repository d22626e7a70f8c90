//! The reader for `.husky/`: one job for each hook's script.

use std::path::Path;

use super::jobs::Jobs;
use super::script::{literal, quoted, staging_in};
use super::table::{At, Live, Table};
use crate::formats::Allowance;
use crate::formats::node::Node;
use crate::formats::sources::Sources;
use crate::workflow::Hook;

/// husky starts each script with `sh -e`, and with the project's own tools first on the path.
const PRELUDE: &str = "set -e; export PATH=\"$PWD/node_modules/.bin:$PATH\"\n";
const OWN_DIRECTORY: [&str; 4] = [
    "$(dirname -- \"$0\")",
    "$(dirname \"$0\")",
    "$(dirname $0)",
    "${0%/*}",
];

/// `directory` is named from the base of `sources`.
pub fn translate(directory: &Path, sources: &mut Sources<'_>, allowance: &Allowance) -> Node {
    let mut jobs = Jobs::new(allowance, sources.problems);
    for hook in Hook::ALL {
        let Some(span) = sources.include(&directory.join(hook.name), &(0..0)) else {
            continue;
        };
        let text = &sources.source.text[span.clone()];
        let mut job = Table::at(&span).with("on", hook.name);
        job.set("run", At(&span, Live(script(text, directory))));
        job.set("stage-fixed", staging_in(text).filter(|_| hook.can_stage()));
        jobs.add(hook.name, hook.name, job);
    }
    jobs.finish(Table::at(&(0..0)).with("on-change", "pass"))
        .into()
}

/// The script itself is the job's text, so that it need not be staged, and trust shows it.
fn script(text: &str, directory: &Path) -> String {
    // husky 8 and older have each script load a file that git ignores, and that no view has.
    let is_husky_s_own = |line: &&str| {
        line.starts_with("#!")
            || (line.trim_start().starts_with(['.', 's']) && line.contains("/_/husky.sh"))
    };
    let body: String = text
        .split_inclusive('\n')
        .filter(|line| !is_husky_s_own(line))
        .collect();
    let directory = quoted(&directory.to_string_lossy());
    let body = OWN_DIRECTORY
        .iter()
        .fold(body, |body, spelling| body.replace(spelling, &directory));
    format!("{PRELUDE}{}", literal(body.trim_start_matches('\n')))
}
