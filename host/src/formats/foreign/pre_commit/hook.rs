//! Turns one pre-commit hook into jobs: one for each kind of stage that it is on.

use crate::checks::{Scope, lookup};

use super::action::{Action, Hook};
use super::filters::{Names, Types, message_file};
use super::stages::{self, Given};
use super::{Repository, Settings, known};
use crate::formats::foreign::jobs::{Jobs, run_of};
use crate::formats::foreign::keys::{OTHER_VERSION, OWN_DISPLAY};
use crate::formats::foreign::script::FILES;
use crate::formats::foreign::table::{At, Table, text_node};
use crate::formats::node::{Fields, Item};

struct Translation<'a> {
    id: String,
    action: Action<'a>,
    names: Names,
    types: Types<'a>,
    always_runs: bool,
    passes_files: bool,
    install: Option<Table>,
}

pub fn translate<'a>(
    item: Item<'a>,
    fields: &mut Fields<'a>,
    repository: Repository<'a>,
    settings: &Settings<'_>,
    jobs: &mut Jobs<'_>,
) {
    fields.pass_over(
        &["minimum_pre_commit_version", "minimum_prek_version"],
        OTHER_VERSION,
    );
    fields.pass_over(
        &["log_file"],
        "a job writes nothing outside the repository; `pinfold logs` shows its output",
    );
    fields.pass_over_if_on("verbose", OWN_DISPLAY);
    // Batches always run in turn, and the priority has been sorted by.
    for key in [
        "require_serial",
        "priority",
        "args",
        "additional_dependencies",
        "language_version",
    ] {
        fields.get(key);
    }
    let span = fields.get("id").map_or(&item.node.span, |id| &id.node.span);
    let mut shared = Table::at(span);
    shared.turn_on("fail-fast", fields.is_on("fail_fast"));
    shared.set(
        "tags",
        [fields.literals("alias"), fields.literals("groups")].concat(),
    );
    let (description, named_stages) = (
        fields.literal("name").or(fields.literal("description")),
        fields.get("stages"),
    );
    let variables: Vec<_> = fields
        .get("env")
        .into_iter()
        .flat_map(Item::entries)
        .collect();
    let Some(hook) = Translation::read(item, fields, repository, settings.versions) else {
        return;
    };
    let on = hook.stages(
        named_stages.map(stages::named).unwrap_or_default(),
        settings,
    );
    for given in [Given::Files, Given::Message, Given::Nothing] {
        let of_kind = stages::ALL
            .iter()
            .filter(|(stage, kind)| *kind == given && on.contains(stage));
        let events: Vec<_> = of_kind.map(|(stage, _)| *stage).collect();
        let gets_message = given == Given::Message && hook.takes_message(settings);
        let is_idle = given != Given::Files
            && !gets_message
            && !hook.runs_without_files(named_stages.is_some());
        if events.is_empty() || is_idle {
            continue;
        }
        let mut job = Table::at(span)
            .with("description", description.clone())
            .with("on", events.clone());
        hook.write_into(&mut job, given == Given::Files, gets_message);
        let is_command = matches!(hook.action, Action::Command(..));
        let mut env = stages::variables(if is_command { &events } else { &[] }, span);
        variables
            .iter()
            .for_each(|item| env.replace(item.key, item.literal()));
        job.extend(shared.clone().with("env", env));
        jobs.add(&hook.id, events[0], job);
    }
}

/// What it runs, and on which files.
pub fn keys_of<'a>(item: Item<'a>, repository: Repository<'a>) -> Option<Table> {
    let hook = item.fields_or(
        |fields| Translation::read(item, fields, repository, None),
        |_, _| (),
    )?;
    let mut keys = Table::at(&item.node.span);
    hook.write_into(&mut keys, true, false);
    Some(keys)
}

impl<'a> Translation<'a> {
    fn read(
        item: Item<'a>,
        fields: &mut Fields<'a>,
        repository: Repository<'a>,
        versions: Option<Item<'_>>,
    ) -> Option<Self> {
        let (mut names, mut types) = (Names::read(fields), Types::read(fields));
        let always_runs = fields.is_on("always_run");
        let passes_files = fields.get("pass_filenames").is_none_or(|item| {
            match item.node.scalar().map(|text| text.parse::<u32>()) {
                Some(Ok(size)) => {
                    item.has_no_effect("files go in batches as long as a command line allows");
                    size > 0
                }
                _ => item.switch().unwrap_or(true),
            }
        });
        let Some(id) = fields.text("id") else {
            item.error("this hook has no `id`", "add one");
            return None;
        };
        let mut install = None;
        let version = |language: &str| versions?.peek(language)?.literal();
        let action = Hook {
            install: &mut install,
            default_version: &version,
            item,
            id: &id,
            fields,
            names: &mut names,
            types: &mut types,
        }
        .action(repository)?;
        Some(Self {
            id,
            action,
            names,
            types,
            always_runs,
            passes_files,
            install,
        })
    }

    fn builtin(&self) -> Option<&str> {
        match &self.action {
            Action::Builtin(id, _) => Some(id),
            _ => None,
        }
    }

    /// With its options at their defaults. Absent for those that need options, which take any file.
    fn check(&self) -> Option<crate::checks::Check> {
        lookup(self.builtin()?)
            .ok()?
            .configure(&serde_json::Map::new())
            .ok()
    }

    fn stages(&self, named: Vec<&'static str>, settings: &Settings<'_>) -> Vec<&'static str> {
        let is_limited = self
            .builtin()
            .is_some_and(|id| known::ONLY_IN_USUAL_STAGES.contains(&id));
        let mut in_use = settings.stages_in_use.clone();
        match () {
            () if !named.is_empty() => named,
            () if is_limited => in_use
                .extract_if(.., |stage| known::USUAL_STAGES.contains(stage))
                .collect(),
            () if settings.default_stages.is_empty() => in_use,
            () => settings.default_stages.clone(),
        }
    }

    /// An unfetched hook's own filters are unknown, so it goes only where the config puts it.
    fn runs_without_files(&self, has_own_stages: bool) -> bool {
        match self.action {
            Action::Command(..) => self.always_runs,
            Action::Builtin(..) => self
                .check()
                .is_some_and(|check| check.scope() == Scope::NoFiles),
            Action::Unfetched(_) => has_own_stages,
        }
    }

    fn takes_message(&self, settings: &Settings<'_>) -> bool {
        !matches!(self.action, Action::Unfetched(_))
            && self.check().is_none_or(|check| {
                check.scope() == Scope::OwnFiles
                    && check.basis() == crate::checks::Basis::EachFile
                    && check.applies_to(&message_file())
            })
            && self.types.admit_the_message()
            && self.names.admit_the_message()
            && settings.names.admit_the_message()
    }

    fn write_into(&self, job: &mut Table, has_files: bool, gets_message: bool) {
        let span = job.span.clone();
        match &self.action {
            Action::Command(before, after, item) => {
                let files = match () {
                    () if self.passes_files && has_files => format!(" {FILES}"),
                    () if self.passes_files && gets_message => " \"$1\"".to_owned(),
                    () => String::new(),
                };
                job.set("run", run_of(format!("{before}{files}{after}"), *item));
                job.set("install", self.install.clone());
                // pinfold's own shell has tools of its own, which would hide the hook's.
                job.set("shell", self.install.as_ref().map(|_| "bash"));
            }
            Action::Builtin(id, with) => job.extend(
                Table::at(&span)
                    .with("uses", format!("builtin:{id}"))
                    .with("with", with.clone()),
            ),
            Action::Unfetched(with) => {
                job.extend(
                    Table::at(&span)
                        .with("uses", format!("hook:{}", self.id))
                        .with("with", At(&span, with.clone())),
                );
            }
        }
        if has_files {
            self.select(job);
        }
    }

    fn select(&self, job: &mut Table) {
        let mut selection = Table::at(&job.span);
        self.names.write_into(&mut selection);
        self.types.write_into(&mut selection);
        match &self.action {
            Action::Command(..) => {
                if !self.passes_files && self.always_runs {
                    return;
                }
                selection.set(
                    "types",
                    (!self.passes_files && selection.is_empty()).then_some("file"),
                );
                // A deleted file starts no hook.
                selection.set(
                    "when-empty",
                    if self.always_runs {
                        Some("run")
                    } else {
                        (!self.passes_files).then_some("skip")
                    },
                );
                selection.set("writes", true);
            }
            Action::Builtin(id, _)
                if self
                    .check()
                    .is_some_and(|check| check.scope() != Scope::NoFiles) =>
            {
                let replaces = match known::FILTERED_BY_NAME.contains(&id.as_str()) {
                    true => !self.names.included.is_empty(),
                    false => self.types.all.is_some(),
                };
                selection.set("own-filter", replaces.then_some(false));
                if known::SORTERS.contains(&id.as_str()) && self.names.included.is_empty() {
                    selection.set("files-regex", text_node("^$", &job.span));
                }
            }
            Action::Builtin(..) => {}
            Action::Unfetched(_) if selection.is_empty() => {}
            Action::Unfetched(_) => {
                selection.set("when-empty", if self.always_runs { "run" } else { "skip" })
            }
        }
        job.extend(selection);
    }
}
