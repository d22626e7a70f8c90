//! A lefthook job's command line: its templates, and the files that they stand for.

use std::io::{BufRead, BufReader, Read};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use super::Settings;
use crate::formats::foreign::script::{ARGS, files_after, fill_in, literal, quoted};
use crate::formats::node::Item;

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

    /// The command that starts a script, without its arguments. A local script takes the place of
    /// a shared one.
    pub fn starting(&self, script: &str, event: &str, runner: Option<String>) -> String {
        let [shared, local] = &self
            .script_directories
            .clone()
            .map(|directory| Path::new(&directory).join(event).join(script));
        let path = if self.sources.has(local) {
            local
        } else {
            shared
        };
        let runner = runner.or_else(|| self.interpreter_of(path));
        runner
            .into_iter()
            .chain([quoted(&path.to_string_lossy())])
            .collect::<Vec<_>>()
            .join(" ")
    }

    /// For a script that is not executable. lefthook would change its mode.
    fn interpreter_of(&self, script: &Path) -> Option<String> {
        let file = self.sources.open(script).ok()??;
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
}
