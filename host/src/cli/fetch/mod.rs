//! `pinfold fetch`: the one command that downloads for a workflow.

mod hooks;
mod plugins;

use std::collections::BTreeSet;
use std::path::Path;

use anyhow::{Result, bail};
use serde::Serialize;
use serde_json::json;

use super::compile::compile_for;
use super::project::{self, FileArgument};
use super::{Exit, can_ask, confirm};
use crate::dirs;
use crate::execute::Setting;
use crate::formats::Manifests;
use crate::packages::{self, Builder, Pins};
use crate::plugin::{Cache, LOCK_FILE, remote};
use crate::report::Console;
use crate::sandbox::Engine;
use crate::text::{self, inert, list};
use crate::trust::{Stance, Store};
use hooks::{Environment, Repository};
use plugins::Wanted;

#[derive(clap::Args, Default)]
pub struct Arguments {
    #[command(flatten)]
    file: FileArgument,
    /// Look up the tags of these plugins or repositories again, or of all
    #[arg(long, value_name = "NAME", num_args = 0..)]
    update: Option<Vec<String>>,
    /// Fail if pinfold.lock lacks a plugin or a repository, and leave it as it is
    #[arg(long, conflicts_with_all = ["update", "write_lock"])]
    locked: bool,
    /// Record the repositories' commits in pinfold.lock, even if there is none yet
    #[arg(long)]
    write_lock: bool,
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

impl Arguments {
    fn updates(&self, name: &str) -> bool {
        self.update
            .as_ref()
            .is_some_and(|chosen| chosen.is_empty() || chosen.iter().any(|one| one == name))
    }

    fn announce(&self, hosts: &BTreeSet<String>, what: &str) {
        if !hosts.is_empty() {
            let verb = if self.dry_run { "would" } else { "will" };
            // All of them, however many there are.
            Console::notice(&inert(&format!(
                "this {verb} {what} {}",
                Vec::from_iter(hosts.iter().cloned()).join(", ")
            )));
        }
    }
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
    Built,
    Failed,
}

text::display_as_serialized!(Status);

pub fn fetch(arguments: &Arguments) -> Result<Exit> {
    let (reading, root) = arguments.file.read_with(Manifests::Ignored)?;
    // Its warnings come at the end, with those about what has been fetched.
    let Some(workflow) = &reading.workflow else {
        project::accept(reading);
        return Ok(Exit::USAGE);
    };
    let directory = reading.path.parent().map(dirs::resolve).unwrap_or_default();
    let path = directory.join(reading.path.file_name().unwrap_or_default());
    let file = path
        .strip_prefix(dirs::resolve(&root))
        .unwrap_or(reading.path.file_name().unwrap_or_default().as_ref());
    let setting = project::setting(&root)?;
    let (pins, cache, store) = (
        Pins::load(&root, &setting.dirs)?,
        Cache::of(&setting.dirs),
        packages::Cache::of(&setting.dirs),
    );
    let mut plugins = plugins::wanted_by(workflow, arguments, &pins.shared, &cache)?;
    let repositories = reading
        .remotes
        .keys()
        .map(|remote| Repository::of(remote, arguments, &pins, &setting));
    let mut repositories = repositories.collect::<Result<Vec<_>>>()?;
    check_names(arguments, &plugins, &repositories)?;

    let mut hosts = announce_sources(arguments, &plugins, &repositories, &root);
    let installs = !hosts.is_empty()
        || workflow
            .jobs
            .iter()
            .flat_map(|job| job.installs())
            .any(|install| install.is_unfetched() && install.remote.is_none());
    let mut has_new_lock = false;
    let engine = (!arguments.dry_run)
        .then(|| Engine::ahead(&setting.dirs))
        .transpose()?;
    if let Some(engine) = &engine {
        if installs && !arguments.yes && !has_consent(&setting)? {
            Console::notice("nothing was downloaded");
            return Ok(Exit::BLOCKED);
        }
        for one in &mut plugins {
            if let Err(error) = one.bring(&setting, &cache, engine) {
                (one.status, one.error) = failure(
                    error,
                    format!("cannot fetch `{}` from {}", list(&one.names), one.source),
                );
            }
        }
        Repository::bring_all(&mut repositories, &setting);
        has_new_lock = !arguments.locked
            && record(
                arguments,
                (&plugins, &repositories),
                &pins,
                (&root, &file.to_string_lossy()),
            )?;
    }

    // Only the manifests say which environments there are.
    let mut jobs = workflow.jobs.iter();
    if engine.is_some() && (!repositories.is_empty() || jobs.any(|job| !job.installs().is_empty()))
    {
        store.note_steering(&root)?;
    }
    let (whole, _) = arguments.file.read()?;
    let mut environments = whole
        .workflow
        .as_ref()
        .map(|workflow| Environment::wanted_by(workflow, &store, &root))
        .unwrap_or_default();
    let builder = Builder {
        checkout: &setting.checkout,
        dirs: &setting.dirs,
        settings: &setting.config.install,
    };
    let languages: BTreeSet<_> = environments
        .iter()
        .filter(|one| one.status == Status::Pending)
        .map(|one| one.language)
        .collect();
    let indexes = languages
        .into_iter()
        .flat_map(|language| builder.hosts_for(language))
        .collect();
    arguments.announce(&indexes, "install packages from");
    hosts.extend(indexes);
    let mut is_compiled = true;
    if let Some(engine) = &engine {
        let clones = repositories
            .iter()
            .filter_map(|one| Some(store.source(one.remote, one.commit.as_ref()?, &root).name()));
        store.note_need(
            &path,
            clones
                .chain(environments.iter().map(|one| one.slot.name()))
                .collect(),
        )?;
        Environment::build_all(&mut environments, &builder);
        is_compiled = compile_for(
            whole.workflow.as_ref().unwrap_or(workflow),
            &setting,
            engine,
        )
        .inspect_err(Console::error)
        .is_ok();
    }
    let has_failed = report(
        &plugins,
        &repositories,
        &environments,
        (&hosts, has_new_lock),
        arguments.json,
    );
    // Read again, since what is built is no longer missing.
    let is_valid = project::accept(arguments.file.read()?.0).is_some();
    Ok(match (has_failed || !is_compiled, is_valid) {
        (true, _) => Exit::FAILED,
        (false, true) => Exit::SUCCESS,
        (false, false) => Exit::USAGE,
    })
}

fn failure(error: anyhow::Error, what: String) -> (Status, Option<String>) {
    let error = error.context(what);
    Console::error(&error);
    (Status::Failed, Some(format!("{error:#}")))
}

fn check_names(
    arguments: &Arguments,
    plugins: &[Wanted<'_>],
    repositories: &[Repository<'_>],
) -> Result<()> {
    let of_plugins = plugins.iter().flat_map(|one| one.names.iter().copied());
    let known: BTreeSet<_> = of_plugins
        .chain(repositories.iter().map(|one| one.remote.name()))
        .collect();
    let is_known = |name: &&String| {
        known.contains(name.as_str()) || repositories.iter().any(|one| one.remote.address == **name)
    };
    match arguments
        .update
        .iter()
        .flatten()
        .find(|name| !is_known(name))
    {
        Some(name) => bail!(
            "there is no plugin or repository `{name}` to update; there are: {}",
            list(&known)
        ),
        None => Ok(()),
    }
}

/// Returns the hosts, with a directory in place of one where that is cloned.
fn announce_sources(
    arguments: &Arguments,
    plugins: &[Wanted<'_>],
    repositories: &[Repository<'_>],
    root: &Path,
) -> BTreeSet<String> {
    let asked: Vec<_> = repositories
        .iter()
        .filter(|one| one.is_asked())
        .map(|one| one.remote)
        .collect();
    let pending = plugins.iter().filter(|one| one.status == Status::Pending);
    let of_clones = asked.iter().map(|remote| {
        remote
            .host()
            .map_or_else(|| remote.located(root), str::to_owned)
    });
    let hosts = pending
        .filter_map(|one| remote::host_of(one.source))
        .chain(of_clones)
        .collect();
    arguments.announce(&hosts, "download from");
    // git has the user's credentials, so the host alone does not say what is at stake.
    let addresses = asked
        .iter()
        .filter(|remote| remote.host().is_some())
        .map(|remote| remote.address.clone());
    arguments.announce(&addresses.collect(), "clone");
    hosts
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

/// Returns whether the repository's lock file has changed.
fn record(
    arguments: &Arguments,
    (plugins, repositories): (&[Wanted<'_>], &[Repository<'_>]),
    pins: &Pins,
    (root, file): (&Path, &str),
) -> Result<bool> {
    let mut lock = pins.shared.clone();
    lock.record(
        file,
        plugins
            .iter()
            .filter_map(|one| Some((one.source, one.pin?))),
    );
    let commits = repositories
        .iter()
        .filter_map(|one| Some((one.remote, one.commit.as_deref()?)));
    if arguments.write_lock || lock != pins.shared || root.join(LOCK_FILE).exists() {
        commits.for_each(|(remote, commit)| {
            lock.record_commit(file, (&remote.address, &remote.revision), commit)
        });
        lock.drop_unused_commits(file, |address, revision| {
            repositories
                .iter()
                .any(|one| one.remote.address == address && one.remote.revision == revision)
        });
    } else {
        pins.keep_privately(file, commits)?;
    }
    if lock != pins.shared {
        lock.save(root)?;
    }
    Ok(lock != pins.shared)
}

/// Returns whether any has failed.
fn report(
    plugins: &[Wanted<'_>],
    repositories: &[Repository<'_>],
    environments: &[Environment<'_>],
    (hosts, has_new_lock): (&BTreeSet<String>, bool),
    json: bool,
) -> bool {
    let mut named: Vec<_> = plugins.iter().flat_map(Wanted::described).collect();
    named.sort_by_cached_key(|(entry, _)| entry["name"].to_string());
    let (entries, mut lines): (Vec<_>, Vec<_>) = named.into_iter().unzip();
    lines.extend(
        repositories
            .iter()
            .map(Repository::line)
            .chain(environments.iter().map(Environment::line)),
    );
    if has_new_lock {
        lines.push("wrote pinfold.lock; commit it".to_owned());
    } else if lines.is_empty() {
        lines.push("the workflow has no plugins; what it runs is compiled".to_owned());
    }
    match json {
        true => Console::json(
            &json!({ "hosts": hosts, "plugins": entries, "repositories": repositories, "environments": environments, "lock_changed": has_new_lock }),
        ),
        false => lines
            .iter()
            .for_each(|line| Console::Stdout.say(&inert(line))),
    }
    let statuses = plugins
        .iter()
        .map(|one| one.status)
        .chain(repositories.iter().map(|one| one.status));
    statuses
        .chain(environments.iter().map(|one| one.status))
        .any(|status| status == Status::Failed)
}

/// For `install`: fetches if a user at a terminal agrees, and returns whether it has.
pub fn offer() -> Result<bool> {
    let is_agreed =
        confirm("Some of its hooks or plugins are not fetched. Run `pinfold fetch` now?")?;
    is_agreed
        .then(|| fetch(&Arguments::default()))
        .transpose()
        .map(|exit| exit.is_some())
}
