//! Gives both sides the same files, and lists every file on which they disagree.

use std::collections::BTreeSet;

use super::repository::Repository;
use super::{ours, reference};

/// The files of a comparison, in a repository for each side.
pub struct Samples {
    files: Vec<String>,
    contents: Vec<Vec<u8>>,
    ours: Repository,
    theirs: Repository,
    compare_lines: bool,
}

impl Samples {
    /// Each content becomes a file called `name`, after a number.
    pub fn new(name: &str, contents: impl IntoIterator<Item = impl AsRef<[u8]>>) -> Self {
        let numbered = contents.into_iter().enumerate();
        Self::named(numbered.map(|(index, content)| (format!("{index}-{name}"), content)))
    }

    pub fn named(files: impl IntoIterator<Item = (String, impl AsRef<[u8]>)>) -> Self {
        let (files, contents) = files
            .into_iter()
            .map(|(name, content)| (name, content.as_ref().to_vec()))
            .unzip();
        let samples = Self {
            files,
            contents,
            ours: Repository::new(),
            theirs: Repository::new(),
            compare_lines: false,
        };
        for (file, content) in samples.files.iter().zip(&samples.contents) {
            samples.ours.write(file, content);
            samples.theirs.write(file, content);
        }
        samples.ours.stage();
        samples
    }

    /// Also compares the line numbers, which the reference prints as `path:line:`.
    pub fn with_lines(self) -> Self {
        Self {
            compare_lines: true,
            ..self
        }
    }

    /// Asserts the same verdict and the same bytes for each file, and restores the files.
    #[track_caller]
    pub fn agree(&self, id: &str, args: &[&str]) {
        let report = ours::run(self.ours.path(), id, args, &self.files);
        let answers = reference::run_on_each(self.theirs.path(), id, args, &self.files);
        let mut disagreements = Vec::new();
        for ((file, content), answer) in self.files.iter().zip(&self.contents).zip(&answers) {
            let found: Vec<_> = report
                .findings
                .iter()
                .filter(|found| found.path.as_ref() == Some(file))
                .collect();
            let [our_bytes, their_bytes] = [&self.ours, &self.theirs].map(|side| {
                let bytes = side.read(file);
                if bytes != *content {
                    side.write(file, content);
                }
                bytes
            });
            let our_lines: BTreeSet<_> = found.iter().filter_map(|found| found.line).collect();
            if i32::from(!found.is_empty()) != answer.exit_code
                || our_bytes != their_bytes
                || (self.compare_lines && our_lines != printed_lines(file, &answer.output))
            {
                disagreements.push(format!(
                    "input  {}\nours   {} {found:?}\ntheirs {} exit {}: {:?}",
                    content.escape_ascii(),
                    shown_if_changed(content, &our_bytes),
                    shown_if_changed(content, &their_bytes),
                    answer.exit_code,
                    answer.output,
                ));
            }
        }
        assert!(
            disagreements.is_empty(),
            "{id} {args:?} differs on {} of {} files:\n{}",
            disagreements.len(),
            self.files.len(),
            disagreements[..disagreements.len().min(30)].join("\n\n"),
        );
        let codes: BTreeSet<_> = answers.iter().map(|answer| answer.exit_code).collect();
        assert_eq!(
            codes,
            [0, 1].into(),
            "{id} {args:?}: the samples must reach both verdicts"
        );
        assert_eq!(report.exit_code, 1);
    }
}

fn printed_lines(file: &str, output: &str) -> BTreeSet<usize> {
    let number = |line: &str| line.strip_prefix(file)?.split(':').nth(1)?.parse().ok();
    output.lines().filter_map(number).collect()
}

fn shown_if_changed(before: &[u8], after: &[u8]) -> String {
    if before == after {
        "(unchanged)".to_owned()
    } else {
        after.escape_ascii().to_string()
    }
}
