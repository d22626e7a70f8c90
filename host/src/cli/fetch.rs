//! `pinfold fetch`: the one command that downloads for a workflow.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::{Context, Result, bail, ensure};
use serde::Serialize;
use serde_json::json;

use super::project::{self, FileArgument};
use super::{Exit, can_ask, confirm};
use crate::config::Config;
use crate::digest::Digest;
use crate::dirs;
use crate::execute::Setting;
use crate::formats::Manifests;
use crate::plugin::remote::{self, Client};
use crate::plugin::{Cache, Lock, Module, Pin, Source};
use crate::repo_path::RepoPath;
use crate::report::{Console, Transfer};
use crate::sandbox::{Brake, Engine, Own, Program};
use crate::text::{self, inert, list};
use crate::trust::{Stance, Store};
use crate::workflow::{Action, Place, Shell, Workflow};

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    file: FileArgument,
    /// Look up the tags of these plugins again, or of all
    #[arg(long, value_name = "PLUGIN", num_args = 0..)]
    update: Option<Vec<String>>,
    /// Fail if pinfold.lock lacks a plugin, and leave it as it is
    #[arg(long, conflicts_with = "update")]
    locked: bool,
    /// Name the hosts, and contact none
    #[arg(long)]
    dry_run: bool,
    /// Do not ask before contacting the hosts that an untrusted repository names
    #[arg(long, short)]
    yes: bool,
    /// Print the result as one JSON document
    #[arg(long)]
    json: bool,
}

/// One source, however many names it has.
struct Wanted<'a> {
    source: &'a Source,
    names: BTreeSet<&'a str>,
    /// What the lock file has, and then what it is to have.
    pin: Option<Pin>,
    is_updated: bool,
    status: Status,
    error: Option<String>,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
enum Status {
    /// A file of the repository.
    Local,
    /// Such a file that is yet to be built.
    Missing,
    Pending,
    Cached,
    Fetched,
    Failed,
}

text::display_as_serialized!(Status);

pub fn fetch(arguments: &Arguments) -> Result<Exit> {
    let (reading, root) = arguments.file.read_with(Manifests::Ignored)?;
    let path = reading.path.parent().map(dirs::resolve).unwrap_or_default();
    let file = path
        .strip_prefix(dirs::resolve(&root))
        .unwrap_or("".as_ref());
    let file = file.join(reading.path.file_name().unwrap_or_default());
    // Its warnings come at the end, with those about the plugins.
    let Some(workflow) = reading.workflow else {
        project::accept(reading);
        return Ok(Exit::USAGE);
    };
    let (setting, lock) = (project::setting(&root)?, Lock::load(&root)?);
    let cache = Cache::of(&setting.dirs);
    let mut wanted = wanted_by(&workflow, arguments, &lock, &cache)?;
    let pending = wanted.iter().filter(|one| one.status == Status::Pending);
    let hosts: BTreeSet<_> = pending
        .filter_map(|one| remote::host_of(one.source))
        .collect();
    if !hosts.is_empty() {
        let verb = if arguments.dry_run { "would" } else { "will" };
        // All of them, however many there are.
        let all = Vec::from_iter(hosts.iter().cloned()).join(", ");
        Console::notice(&format!("this {verb} download from {all}"));
    }
    let (mut updated, mut exit) = (lock.clone(), Exit::SUCCESS);
    if !arguments.dry_run {
        if !(hosts.is_empty() || arguments.yes || has_consent(&setting)?) {
            Console::notice("nothing was downloaded");
            return Ok(Exit::BLOCKED);
        }
        let engine = Engine::ahead(&setting.dirs)?;
        for one in &mut wanted {
            if let Err(error) = one.bring(&setting, &cache, &engine) {
                let error = error.context(format!(
                    "cannot fetch `{}` from {}",
                    list(&one.names),
                    one.source
                ));
                Console::error(&error);
                (one.status, one.error, exit) =
                    (Status::Failed, Some(format!("{error:#}")), Exit::FAILED);
            }
        }
        if !arguments.locked {
            let pins = wanted.iter().filter_map(|one| Some((one.source, one.pin?)));
            updated.record(&file.to_string_lossy(), pins);
        }
        if updated != lock {
            updated.save(&root)?;
        }
        if let Err(error) = compile_for(&workflow, &setting, &engine) {
            Console::error(&error);
            exit = Exit::FAILED;
        }
    }
    report(&wanted, &hosts, updated != lock, arguments.json);
    let is_valid = project::accept(arguments.file.read()?.0).is_some();
    Ok(if is_valid || exit != Exit::SUCCESS {
        exit
    } else {
        Exit::USAGE
    })
}

fn wanted_by<'a>(
    workflow: &'a Workflow,
    arguments: &Arguments,
    lock: &Lock,
    cache: &Cache,
) -> Result<Vec<Wanted<'a>>> {
    let mut sources = BTreeMap::<_, BTreeSet<_>>::new();
    for plugin in workflow.plugins() {
        sources
            .entry(&plugin.source)
            .or_default()
            .insert(plugin.name.as_str());
    }
    let known: BTreeSet<_> = sources.values().flatten().copied().collect();
    let mut named = arguments.update.iter().flatten();
    if let Some(name) = named.find(|name| !known.contains(name.as_str())) {
        bail!(
            "there is no plugin `{name}` to update; the plugins are: {}",
            list(known)
        );
    }
    let describe = |(source, names): (&'a Source, BTreeSet<&'a str>)| {
        let (pin, is_remote) = (lock.pin_of(source), source.is_remote());
        ensure!(
            !(arguments.locked && is_remote && pin.is_none()),
            "pinfold.lock does not pin `{}` as {source}; run `pinfold fetch` without --locked, and commit the file",
            list(&names)
        );
        let is_updated = matches!(source, Source::Oci(..))
            && arguments.update.as_ref().is_some_and(|chosen| {
                chosen.is_empty() || chosen.iter().any(|name| names.contains(name.as_str()))
            });
        let at_hand = remote::at_hand(source, pin, cache).filter(|_| !is_updated);
        Ok(Wanted {
            status: match at_hand {
                _ if !is_remote => Status::Local,
                Some(_) => Status::Cached,
                None => Status::Pending,
            },
            pin: at_hand.or(pin),
            error: None,
            source,
            names,
            is_updated,
        })
    };
    sources.into_iter().map(describe).collect()
}

/// Typing the command is consent, but someone at a terminal may not know what a stranger's file names.
fn has_consent(setting: &Setting) -> Result<bool> {
    if !can_ask() {
        return Ok(true);
    }
    let stance = Store::of(&setting.checkout, &setting.dirs).load()?.stance;
    Ok(matches!(stance, Stance::Trusted | Stance::Always)
        || confirm("This repository is not trusted. Go on?")?)
}

impl Wanted<'_> {
    fn bring(&mut self, setting: &Setting, cache: &Cache, engine: &Engine) -> Result<()> {
        let name = list(&self.names);
        if let Source::Path(path) = self.source {
            if !compile_file(path, setting, engine)? {
                self.status = Status::Missing;
            }
            return Ok(());
        }
        let locked = self.pin.filter(|_| !self.is_updated);
        let pin = match self.pin.filter(|_| self.status == Status::Cached) {
            Some(pin) => pin,
            None => {
                let transfer = Transfer::start(&format!("downloading {name}"));
                let host = remote::host_of(self.source).unwrap_or_default();
                let client = Client::new(&setting.config.fetch, host, &transfer);
                self.status = Status::Fetched;
                remote::download(self.source, locked, cache, &client)?
            }
        };
        let bytes = Module::bytes_of(cache.open(pin.sha256)?, setting.config.compile.size)?;
        compile_module(&name, &bytes, &setting.config, engine)?;
        // An update that cannot run leaves the earlier pin.
        self.pin = Some(pin);
        Ok(())
    }
}

pub fn compile(program: &Program<'_>, engine: &Engine) -> Result<()> {
    let announce = |activity: &str| Console::notice(&inert(activity));
    engine.load(program, &Brake::default(), &announce).map(drop)
}

pub fn compile_module(name: &str, bytes: &[u8], config: &Config, engine: &Engine) -> Result<()> {
    let limits = config.compile;
    compile(
        &Program::Foreign {
            name,
            bytes,
            limits,
        },
        engine,
    )
}

/// Returns whether it is there.
fn compile_file(path: &RepoPath, setting: &Setting, engine: &Engine) -> Result<bool> {
    let Ok(file) = dirs::open_regular_below(&setting.checkout.root, path.to_os_string().as_ref())
    else {
        return Ok(false);
    };
    let bytes = Module::bytes_of(file, setting.config.compile.size)
        .with_context(|| format!("cannot use {path}"))?;
    compile_module(&path.to_string(), &bytes, &setting.config, engine).map(|()| true)
}

/// The guests that are not plugins.
pub fn compile_for(workflow: &Workflow, setting: &Setting, engine: &Engine) -> Result<()> {
    let (mut workflows, mut modules) = (vec![workflow], BTreeSet::new());
    while let Some(workflow) = workflows.pop() {
        for job in &workflow.jobs {
            for action in job.actions() {
                match (action, job.place) {
                    (Action::Child(child), _) => workflows.push(&child.workflow),
                    (Action::Wasm { path, .. }, _) => drop(modules.insert(path)),
                    (Action::Builtin(_), Place::Sandbox(_)) => {
                        compile(&Program::Own(Own::Checks), engine)?
                    }
                    (Action::Shell(_), Place::Sandbox(_)) if job.shell == Shell::Builtin => {
                        compile(&Program::Own(Own::Shell), engine)?;
                    }
                    _ => {}
                }
            }
        }
    }
    modules
        .into_iter()
        .try_for_each(|path| compile_file(path, setting, engine).map(drop))
}

fn report(wanted: &[Wanted<'_>], hosts: &BTreeSet<String>, has_new_lock: bool, json: bool) {
    let mut named: Vec<_> = (wanted.iter())
        .flat_map(|one| one.names.iter().map(move |name| (name, one)))
        .collect();
    named.sort_by_key(|(name, _)| *name);
    let sha256 = |one: &Wanted<'_>| -> Option<Digest> { Some(one.pin?.sha256) };
    if json {
        let plugins = named.into_iter().map(|(name, one)| {
            json!({
                "name": name,
                "source": one.source.to_string(),
                "status": one.status,
                "sha256": sha256(one),
                "manifest": one.pin.and_then(|pin| pin.manifest),
                "error": one.error,
            })
        });
        let plugins = Vec::from_iter(plugins);
        return Console::json(
            &json!({ "hosts": hosts, "plugins": plugins, "lock_changed": has_new_lock }),
        );
    }
    for (name, one) in named {
        let digest = sha256(one).filter(|_| one.status != Status::Failed);
        let digest = digest
            .map(|digest| format!(" sha256:{digest}"))
            .unwrap_or_default();
        let line = format!(
            "{:7}  {name}  {}{digest}",
            one.status.to_string(),
            one.source
        );
        Console::Stdout.say(&inert(&line));
    }
    if has_new_lock {
        Console::Stdout.say("wrote pinfold.lock; commit it");
    } else if wanted.is_empty() {
        Console::Stdout.say("the workflow has no plugins; what it runs is compiled");
    }
}
