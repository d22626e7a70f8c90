//! A lefthook job's command line: its templates, and the files that they stand for.

use std::fs::File;
use std::io::{BufRead, BufReader, Read};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use super::Settings;
use crate::formats::foreign::script::{ARGS, files_after, fill_in, literal, quoted};
use crate::formats::node::Item;
use crate::packages::Fetched;
use crate::workflow::Remote;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum FileList {
    Staged,
    Pushed,
    All,
    /// What the `files` command prints.
    Listed,
}

impl FileList {
    /// The one that a hook's jobs are filtered by, even if they name none.
    pub fn of_hook(event: &str) -> Option<Self> {
        match event {
            "pre-commit" => Some(Self::Staged),
            "pre-push" => Some(Self::Pushed),
            _ => None,
        }
    }
}

pub struct Command {
    pub script: String,
    pub files: Option<FileList>,
}

impl Settings<'_> {
    /// `name` is the job's, and `item` is where `text` came from.
    pub fn command(&self, text: &str, name: &str, item: Item<'_>) -> Command {
        let text = fill_in(text, str::to_owned, |template, _| {
            self.templates.get(template).cloned()
        });
        let mut files = None;
        let script = fill_in(&text, literal, |template, before| {
            let list = match template {
                "staged_files" => FileList::Staged,
                "push_files" => FileList::Pushed,
                "all_files" => FileList::All,
                "files" => FileList::Listed,
                "lefthook_job_name" => return Some(literal(&quoted(name))),
                "0" => return Some(ARGS.to_owned()),
                _ => {
                    return Some(format!(
                        "{{args.{}}}",
                        template
                            .parse::<u8>()
                            .ok()
                            .filter(|number| (1..10).contains(number))?
                    ));
                }
            };
            if *files.get_or_insert(list) != list {
                let message = format!(
                    "a job has one list of files, so `{{{template}}}` stands for the first one here"
                );
                item.warn(message, "make two jobs of it");
            }
            Some(files_after(before))
        });
        Command { script, files }
    }

    fn places_of(&self, script: &str, event: &str) -> [PathBuf; 2] {
        self.script_directories
            .clone()
            .map(|directory| Path::new(&directory).join(event).join(script))
    }

    /// The remote that has a script which this repository lacks.
    pub fn remote_with(&self, script: &str, event: &str) -> Option<&(Remote, Fetched)> {
        let is_here = self
            .places_of(script, event)
            .iter()
            .any(|path| self.sources.has(path));
        self.remotes
            .iter()
            .rfind(|(_, fetched)| !is_here && fetched.script(event, script).is_some())
    }

    /// The command that starts a script, without its arguments. A local script takes the place of
    /// a shared one.
    pub fn starting(&self, script: &str, event: &str, runner: Option<String>) -> String {
        if let Some((file, path)) = self
            .remote_with(script, event)
            .and_then(|(_, fetched)| fetched.script(event, script))
        {
            let runner = runner.or_else(|| interpreter_of(file)).unwrap_or_default();
            return format!(
                "{runner} \"$PINFOLD_SOURCE\"/{}",
                quoted(&path.to_string_lossy())
            )
            .trim_start()
            .to_owned();
        }
        let [shared, local] = &self.places_of(script, event);
        let path = if self.sources.has(local) {
            local
        } else {
            shared
        };
        let runner = runner.or_else(|| interpreter_of(self.sources.open(path).ok()??));
        runner
            .into_iter()
            .chain([quoted(&path.to_string_lossy())])
            .collect::<Vec<_>>()
            .join(" ")
    }
}

/// For a script that is not executable. lefthook would change its mode.
fn interpreter_of(file: File) -> Option<String> {
    if file.metadata().ok()?.permissions().mode() & 0o100 != 0 {
        return None;
    }
    let line = BufReader::new(file.take(256))
        .lines()
        .next()
        .and_then(Result::ok)
        .unwrap_or_default();
    let words = line.strip_prefix("#!").unwrap_or("sh").split_whitespace();
    let words: Vec<_> = words
        .skip_while(|word| word.ends_with("/env") || *word == "-S")
        .map(quoted)
        .collect();
    Some(words.join(" "))
}
