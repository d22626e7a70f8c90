//! What an approval covers: a job's definition, and the repository's files that it names.

use std::collections::{BTreeMap, BTreeSet};
use std::io::Read;
use std::path::Path;

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::definition;
use crate::digest::Digest;
use crate::git::Checkout;
use crate::plan::PlannedJob;
use crate::repo_path::RepoPath;
use crate::view::{Content, Item, Reader, Spelling, Tree, diff_of_texts};
use crate::workflow::{Action, Contexts, Job, JobName, Structure, Template};

/// The text of a smaller file is stored too, so that a change to it can be shown.
const LARGEST_SHOWN: u64 = 64 * 1024;
const MOST_LINKS: usize = 40;
const SCRIPT_ENDINGS: [&str; 14] = [
    ".sh", ".bash", ".zsh", ".py", ".js", ".mjs", ".cjs", ".ts", ".rb", ".pl", ".php", ".lua",
    ".mk", ".wasm",
];

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Fingerprint {
    pub job: JobName,
    pub definition: String,
    pub files: BTreeMap<RepoPath, NamedFile>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct NamedFile {
    digest: Digest,
    text: Option<String>,
    /// It is tracked or may be executed. Any other file may well be the job's own output, so a
    /// change to it counts only from the day that it is tracked.
    #[serde(skip)]
    pub matters: bool,
}

impl Fingerprint {
    pub fn digest(&self) -> Digest {
        let files = self
            .files
            .iter()
            .flat_map(|(path, file)| [path.as_str().to_owned(), file.digest.to_string()]);
        Digest::of_parts(
            [self.job.as_str().to_owned(), self.definition.clone()]
                .into_iter()
                .chain(files),
        )
    }

    pub(super) fn covers(&self, current: &Self) -> bool {
        self.job == current.job
            && self.definition == current.definition
            && self.changed_files(current).next().is_none()
    }

    fn changed_files<'a>(
        &self,
        current: &'a Self,
    ) -> impl Iterator<Item = (&'a RepoPath, &'a NamedFile)> {
        let is_changed = |(path, file): &(&RepoPath, &NamedFile)| {
            file.matters
                && self
                    .files
                    .get(*path)
                    .is_none_or(|approved| approved.digest != file.digest)
        };
        current.files.iter().filter(is_changed)
    }

    /// How `current` differs from this, as a diff that is safe for a terminal.
    pub fn difference(&self, current: &Self) -> String {
        let mut diff = diff_of_texts(self.definition.as_bytes(), current.definition.as_bytes());
        for (path, file) in self.changed_files(current) {
            let old = self
                .files
                .get(path)
                .map_or(Some(""), |approved| approved.text.as_deref());
            let hunks = old
                .zip(file.text.as_deref())
                .map(|(old, new)| diff_of_texts(old.as_bytes(), new.as_bytes()));
            diff += &format!(
                "--- {path}\n+++ {path}\n{}",
                hunks
                    .as_deref()
                    .unwrap_or("(binary, or too much to show)\n")
            );
        }
        diff
    }
}

/// Which version of its files a job is taken with.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Sight {
    Content,
    /// The work tree for a job that works in place, and the content for any other.
    WhereItWorks,
    WorkTree,
}

pub struct Fingerprinter<'a> {
    checkout: &'a Checkout,
    content: &'a Content,
    reader: Reader<'a>,
    work_tree: Tree,
}

impl<'a> Fingerprinter<'a> {
    pub fn new(checkout: &'a Checkout, content: &'a Content) -> Result<Self> {
        let (reader, work_tree) = (
            Reader::new(content, &checkout.root)?,
            Tree::open(&checkout.root, Spelling::Real)?,
        );
        Ok(Self {
            checkout,
            content,
            reader,
            work_tree,
        })
    }

    /// Takes each file as the job would find it: in the work tree, or as its view will have it.
    pub fn as_planned(&mut self, planned: &PlannedJob) -> Result<Fingerprint> {
        self.of(
            &planned.job,
            if planned.sees_work_tree {
                Sight::WhereItWorks
            } else {
                Sight::Content
            },
        )
    }

    /// It covers the jobs of the workflows that the job calls too.
    pub fn of(&mut self, job: &Job, sight: Sight) -> Result<Fingerprint> {
        let job = job.declared();
        let (mut files, mut jobs, mut visited) = (BTreeMap::new(), vec![job], 0);
        while let Some(&job) = jobs.get(visited) {
            let in_place = sight == Sight::WorkTree
                || (sight == Sight::WhereItWorks && job.prefers_to_work_in_place());
            for (word, is_run) in words_of(job) {
                self.follow(&word, is_run, in_place, &mut files)?;
            }
            jobs.extend(
                job.children()
                    .flat_map(|child| &child.workflow.jobs)
                    .map(|job| &**job),
            );
            visited += 1;
        }
        let repository = self.checkout.repository.as_ref();
        // What git ignores is the user's own or a build's product, and no pull can change it.
        let actions = || jobs.iter().flat_map(|job| job.actions());
        let is_module = |path: &RepoPath| actions().any(|action| action.module() == Some(path));
        let untracked = files
            .keys()
            .filter(|path| !self.content.is_tracked(path) && !is_module(path));
        if let Some(repository) = repository {
            let ignored = repository.ignored(untracked)?;
            files.retain(|path, _| !ignored.contains(path));
        }
        let definition = definition::of(
            job,
            repository.map_or(Path::new(""), |repository| repository.prefix()),
        );
        Ok(Fingerprint {
            job: job.name.clone(),
            definition,
            files,
        })
    }

    /// Records the file that `word` names, if any, and each link on the way to it.
    fn follow(
        &mut self,
        word: &str,
        is_run: bool,
        works_in_place: bool,
        files: &mut BTreeMap<RepoPath, NamedFile>,
    ) -> Result<()> {
        let reversed = |path: &str| path.rsplit('/').map(str::to_owned).collect::<Vec<_>>();
        let (mut ahead, mut reached, mut links) = (reversed(word), Vec::new(), 0);
        while let Some(name) = ahead.pop() {
            match name.as_str() {
                "" | "." => continue,
                ".." if reached.pop().is_none() => break,
                ".." => continue,
                _ => reached.push(name),
            }
            let Some(path) = RepoPath::from_written(&reached.join("/")) else {
                break;
            };
            let is_tracked = self.content.is_tracked(&path);
            let item = match is_tracked && !works_in_place {
                true => self.reader.read(&path),
                false => Item::in_tree(&mut self.work_tree, &path),
            };
            match item {
                Ok(Item::Link(target)) if links < MOST_LINKS => {
                    let text = format!("link to {target}\n");
                    files.insert(
                        path,
                        NamedFile {
                            digest: Digest::of_parts([&text]),
                            text: Some(text),
                            matters: true,
                        },
                    );
                    if target.starts_with('/') {
                        break;
                    }
                    links += 1;
                    reached.pop();
                    ahead.extend(reversed(&target));
                }
                Ok(Item::File {
                    mut file,
                    is_executable,
                }) if ahead.is_empty() => {
                    let mut start = Vec::new();
                    (&mut file)
                        .take(LARGEST_SHOWN + 1)
                        .read_to_end(&mut start)?;
                    let digest =
                        Digest::while_copying(start.as_slice().chain(file), std::io::sink())?;
                    let text = String::from_utf8(start)
                        .ok()
                        .filter(|text| text.len() as u64 <= LARGEST_SHOWN && !text.contains('\0'));
                    let is_script = SCRIPT_ENDINGS
                        .iter()
                        .any(|ending| path.as_str().ends_with(ending));
                    let matters = is_tracked
                        || is_run
                        || is_executable
                        || is_script
                        || files.get(&path).is_some_and(|seen| seen.matters);
                    files.insert(
                        path,
                        NamedFile {
                            digest,
                            text,
                            matters,
                        },
                    );
                }
                _ => {}
            }
        }
        Ok(())
    }
}

/// Everything in a job that might be a path, each with whether it is plainly executed.
fn words_of(job: &Job) -> BTreeSet<(String, bool)> {
    let mut words = BTreeSet::new();
    let tables = job.env.iter().chain(job.steps.iter().map(|step| &step.env));
    let mut texts: Vec<&str> = tables
        .flat_map(|table| table.values())
        .map(Template::source)
        .collect();
    let values = job
        .cell
        .iter()
        .flat_map(|cell| cell.values.values())
        .chain(job.inputs.values());
    texts.extend(values.filter_map(serde_json::Value::as_str));
    let given = job
        .actions()
        .filter(|action| action.builtin().is_none())
        .filter_map(Action::with);
    texts.extend(given.flat_map(Structure::texts));
    let modules = job.actions().filter_map(Action::module);
    for action in job.actions() {
        match action {
            Action::Shell(script) => texts.push(script.source()),
            Action::Wasm { args, .. } => {
                words.extend(
                    args.iter()
                        .map(|argument| (argument.source().to_owned(), false)),
                );
            }
            _ => {}
        }
    }
    // `./${{ matrix.tool }}.sh` names a file only once it is filled in.
    let filled: Vec<_> = texts
        .iter()
        .filter_map(|text| filled_in_early(text, job))
        .collect();
    texts.extend(filled.iter().map(String::as_str));
    for text in texts {
        let (mut previous, mut is_redirected) = ("", false);
        for piece in text.split_inclusive(|character: char| {
            character.is_whitespace() || ";|&()<>'\"`=,:".contains(character)
        }) {
            let word = piece.trim_end_matches(|character: char| {
                character.is_whitespace() || ";|&()<>'\"`=,:".contains(character)
            });
            if !word.is_empty() && !std::mem::take(&mut is_redirected) {
                let is_run = matches!(previous, "." | "source") || previous.ends_with("sh");
                words.insert((without_directory_variable(word).to_owned(), is_run));
                previous = word;
            }
            is_redirected |= piece.ends_with('>');
        }
        // A name with spaces is whole only between its quotes.
        let quoted = ['\'', '"']
            .into_iter()
            .flat_map(|quote| text.split(quote).skip(1).step_by(2));
        words.extend(
            quoted
                .filter(|word| word.contains(' '))
                .map(|word| (without_directory_variable(word).to_owned(), false)),
        );
    }
    words.retain(|(word, _)| !word.starts_with('/') && word.len() < 1000);
    let start = job.target.workdir.as_ref().map_or(".", RepoPath::as_str);
    words
        .into_iter()
        .map(|(word, is_run)| (format!("{start}/{word}"), is_run))
        .chain(modules.map(|path| (path.as_str().to_owned(), true)))
        .collect()
}

fn filled_in_early(text: &str, job: &Job) -> Option<String> {
    let template = Template::is_needed_for(text).then(|| Template::parse(text).ok())??;
    let mut contexts = Contexts::default().for_cell(job.cell.as_ref());
    contexts.set("inputs", serde_json::Value::from_iter(job.inputs.clone()));
    contexts
        .declare(&job.env)
        .and_then(|()| contexts.text(&template))
        .ok()
}

/// `$PWD/tools/x` and `${ROOT}/tools/x` most likely name `tools/x`.
fn without_directory_variable(word: &str) -> &str {
    word.strip_prefix('$')
        .and_then(|rest| rest.split_once('/'))
        .map_or(word, |(_, path)| path)
}
