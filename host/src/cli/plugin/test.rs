//! `pinfold plugin test`: each case is a real run of one job, in a copy of its files.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use serde_json::json;

use super::module_file;
use crate::authoring::{CASE_FILE, CASES, Case, Files, newer_source};
use crate::authoring::{Trial, Verdict};
use crate::cli::{Exit, project};
use crate::config::Config;
use crate::dirs::{self, UserDirs};
use crate::execute::{Options, Rehearsal, Setting, Start, execute};
use crate::formats::read_case;
use crate::git::Checkout;
use crate::plan::{Choice, Focus, Plan, Subject};
use crate::plugin::{Module, Plugin, Presence, Source};
use crate::policy::Ask;
use crate::record::RunStatus;
use crate::repo_path::spelled;
use crate::report::{self, Console, Transcript};
use crate::text::list;
use crate::view::{self, Untracked};
use crate::workflow::{Contexts, Hook};

#[derive(clap::Args)]
pub struct Arguments {
    /// Directories in cases/ [default: all]
    #[arg(value_name = "CASE")]
    cases: Vec<PathBuf>,
    /// The module to test [default: plugin.wasm]
    #[arg(long, value_name = "FILE")]
    module: Option<PathBuf>,
    /// Grant all that the cases ask for
    #[arg(long)]
    trust: bool,
    /// Print the result as one JSON document
    #[arg(long)]
    json: bool,
}

struct Bench {
    plugin: Arc<Plugin>,
    dirs: UserDirs,
    config: Config,
    trusts: bool,
}

pub fn test(arguments: &Arguments) -> Result<Exit> {
    let (dirs, file) = (
        UserDirs::from_environment()?,
        module_file(arguments.module.as_deref())?,
    );
    let config = Config::load(&dirs)?;
    let manifest = Module::at(&file, config.compile.size)?.manifest;
    let names = chosen_cases(&arguments.cases)?;
    if let Some(source) = arguments
        .module
        .is_none()
        .then(|| newer_source(&file))
        .flatten()
    {
        Console::notice(&format!(
            "{} is newer than {}; `pinfold plugin build` brings that up to date",
            source.display(),
            file.display()
        ));
    }
    let name = manifest.as_ref().and_then(|manifest| manifest.name.clone());
    let bench = Bench {
        plugin: Arc::new(Plugin {
            name: name.unwrap_or_else(|| "plugin".to_owned()),
            source: Source::File(file),
            pin: None,
            presence: manifest.map_or(Presence::WithoutManifest, |manifest| {
                Presence::Described(manifest.into())
            }),
        }),
        trusts: arguments.trust,
        dirs,
        config,
    };
    let (console, mut trials) = (Console::beside_json(arguments.json), Vec::new());
    for name in names {
        let trial = bench.try_case(&name);
        let Some(trial) = trial.unwrap_or_else(|error| {
            Some(Trial::unrun(&name, Verdict::Invalid, format!("{error:#}")))
        }) else {
            return Ok(Exit::INTERRUPTED);
        };
        console.print(&report::plugin::of_trial(&trial));
        trials.push(trial);
    }
    let verdicts: BTreeSet<_> = trials.iter().map(|trial| trial.status).collect();
    console.say(&list(verdicts.iter().map(|verdict| {
        let amount = trials
            .iter()
            .filter(|trial| trial.status == *verdict)
            .count();
        format!("{amount} {verdict}")
    })));
    let worst = verdicts.last().copied().unwrap_or(Verdict::Passed);
    if arguments.json {
        Console::json(&json!({ "status": worst, "cases": trials }));
    }
    Ok(match worst {
        Verdict::Passed => Exit::SUCCESS,
        Verdict::Blocked => Exit::BLOCKED,
        Verdict::Failed => Exit::FAILED,
        Verdict::Invalid => Exit::USAGE,
    })
}

/// A directory without its file is a case too, and fails: a misspelt name must not drop a test.
fn chosen_cases(given: &[PathBuf]) -> Result<BTreeSet<String>> {
    let name_of = |path: &Path| {
        path.file_name()
            .unwrap_or_default()
            .to_string_lossy()
            .into_owned()
    };
    let all = dirs::children(CASES.as_ref()).filter(|path| path.is_dir());
    let all: BTreeSet<_> = all
        .map(|path| name_of(&path))
        .filter(|name| !name.starts_with('.'))
        .collect();
    ensure!(
        !all.is_empty(),
        "there are no cases here; write {CASES}/NAME/{CASE_FILE}"
    );
    let chosen: BTreeSet<_> = given.iter().map(|path| name_of(path)).collect();
    let unknown = list(chosen.difference(&all));
    ensure!(
        unknown.is_empty(),
        "there is no case `{unknown}`; the cases are: {}",
        list(&all)
    );
    Ok(if chosen.is_empty() { all } else { chosen })
}

impl Bench {
    /// Nothing if the user interrupted it.
    fn try_case(&self, name: &str) -> Result<Option<Trial>> {
        let directory = Path::new(CASES).join(name);
        let before = Files::in_project(&directory.join("before"))?.unwrap_or_default();
        let after = Files::in_project(&directory.join("after"))?;
        let parsed = read_case(&directory.join(CASE_FILE), &self.plugin, !before.is_empty())?;
        let case = project::accept_parsed(parsed)
            .with_context(|| format!("its {CASE_FILE} has errors"))?;
        let copy = tempfile::Builder::new().prefix("pinfold-case-").tempdir()?;
        let root = copy.path().canonicalize()?;
        before.write_to(&root).context("cannot copy its files")?;
        let setting = Setting {
            checkout: Checkout {
                root: root.clone(),
                repository: None,
                original: None,
            },
            dirs: self.dirs.clone(),
            config: self.config.clone(),
        };
        let subject = Subject::of(
            &Focus::AllFiles,
            &setting.checkout,
            &self.dirs,
            Untracked::Shown,
        )?;
        let choice = Choice::of_jobs(&case.event, vec![Arc::clone(&case.job)]);
        let mut plan = Plan::new(choice, Contexts::default(), &subject, &setting.checkout)?;
        let planned = &mut plan.jobs[0];
        // Its secrets are made up, so they need no trust.
        let asks = list(
            planned
                .asks
                .iter()
                .filter(|ask| !matches!(ask, Ask::Secret(_))),
        );
        match self.trusts {
            true => planned.trust(),
            false if asks.is_empty() => planned.grant(),
            false => {
                let reason = format!("it asks to {asks}; --trust grants that");
                return Ok(Some(Trial::unrun(name, Verdict::Blocked, reason)));
            }
        }
        let options = Options {
            arguments: arguments_of(&case, &before, &root)?,
            rehearsal: Some(Rehearsal {
                needs: case.needs.clone(),
                secrets: case.secrets.clone(),
            }),
            ..Options::default()
        };
        let transcript = Arc::new(Transcript::default());
        let run = execute(
            Start::Unrecorded,
            &plan,
            &subject,
            &setting,
            &options,
            transcript.clone(),
        )?
        .record;
        view::forget(&root, &run.header.id, &self.dirs)?;
        if run.header.status == RunStatus::Cancelled {
            return Ok(None);
        }
        let changes = after
            .as_ref()
            .unwrap_or(&before)
            .differences(&Files::at(&root)?, after.is_some());
        Ok(Some(case.expectation.judge(
            name,
            run,
            transcript.take(),
            changes,
        )))
    }
}

/// pinfold itself reads and writes the file that a message hook is given, so it must be the case's own.
fn arguments_of(case: &Case, files: &Files, root: &Path) -> Result<Vec<String>> {
    let mut arguments = case.arguments.clone();
    let takes_file = Hook::named(&case.event).is_some_and(Hook::has_file_argument);
    if let Some(file) = arguments.first_mut().filter(|_| takes_file) {
        ensure!(
            files.has_regular(file.as_ref()),
            "the first argument of {} must name a file in before/, and `{file}` does not",
            case.event
        );
        *file = spelled(&root.join(&file));
    }
    Ok(arguments)
}
