//! Reads one of lefthook's jobs, commands or scripts.

use super::command::{Command, FileList};
use super::{Settings, filters};
use crate::formats::foreign::jobs::{Jobs, Order, run_of};
use crate::formats::foreign::keys::NO_TERMINAL;
use crate::formats::foreign::script::{entering, staging_in, work_in};
use crate::formats::foreign::table::{At, Table, text_node};
use crate::formats::is_variable_name;
use crate::formats::node::{Fields, Item, Node, Value};
use crate::workflow::Mode;

/// What a job has from its hook and from the groups around it, and then from itself.
#[derive(Clone, Default)]
pub struct Scope<'a> {
    pub globs: Vec<Item<'a>>,
    /// Each is a whole `exclude`.
    pub excluded: Vec<Item<'a>>,
    pub types: Vec<Item<'a>>,
    tags: Vec<String>,
    env: Vec<Item<'a>>,
    root: Option<Item<'a>>,
    files: Option<Item<'a>>,
    skip: Vec<Node>,
    only: Vec<Node>,
}

impl<'a> Scope<'a> {
    pub fn of_hook(fields: &mut Fields<'a>) -> Self {
        Self {
            excluded: Vec::from_iter(fields.get("exclude")),
            files: fields.get("files"),
            ..Self::default()
        }
    }

    fn with(&self, fields: &mut Fields<'a>) -> Self {
        let mut scope = self.clone();
        scope.globs.extend(fields.each("glob"));
        scope.excluded.extend(fields.get("exclude"));
        scope.types.extend(fields.each("file_types"));
        // 1.x takes several tags in one text.
        scope.tags.extend(
            fields
                .texts("tags")
                .iter()
                .flat_map(|tags| tags.split([' ', ',']))
                .filter(|tag| !tag.is_empty())
                .map(str::to_owned),
        );
        scope
            .env
            .extend(fields.get("env").into_iter().flat_map(Item::entries));
        scope.root = fields.get("root").or(scope.root);
        scope.files = fields.get("files").or(scope.files);
        scope.skip.extend(filters::conditions(fields.get("skip")));
        scope
            .only
            .extend(filters::any_condition(fields.get("only")));
        scope
    }
}

pub fn mode_of(fields: &mut Fields<'_>) -> Mode {
    match (
        fields.is_on("parallel"),
        fields.is_on("piped"),
        fields.get("piped"),
    ) {
        (true, true, Some(piped)) => {
            piped.key_error(
                "jobs cannot be both `parallel` and `piped`",
                "remove one of the two",
            );
            Mode::Piped
        }
        (true, ..) => Mode::Parallel,
        (_, true, _) => Mode::Piped,
        _ => Mode::Follow,
    }
}

pub struct Reader<'r, 'j> {
    pub event: &'r str,
    /// Tags and names.
    pub left_out: Vec<String>,
    pub on_change: Option<&'static str>,
    pub settings: &'r Settings<'r>,
    pub jobs: &'r mut Jobs<'j>,
}

impl Reader<'_, '_> {
    /// It comes before all else, and its failure stops nothing.
    pub fn setup(&mut self, fields: &mut Fields<'_>) -> Option<Order> {
        let list = fields.get("setup")?;
        let step = |item: Item<'_>| {
            let run = item.keys(|fields| fields.get("run"))?;
            let script = self.settings.command(&run.scalar()?, "setup", run).script;
            Some(Table::at(&item.node.span).with("run", run_of(script, run)))
        };
        let steps: Vec<_> = list.each().filter_map(step).collect();
        let job = Table::at(list.key_span)
            .with("on", self.event)
            .with("ignore-failure", true);
        if steps.is_empty() {
            None
        } else {
            self.jobs.add("setup", self.event, job.with("steps", steps))
        }
    }

    pub fn job<'a>(&mut self, item: Item<'a>, outer: &Scope<'a>) -> Option<Order> {
        if self.jobs.is_full() {
            return None;
        }
        item.keys(|fields| {
            let (name, mut scope) = (fields.text("name"), outer.with(fields));
            let Some(group) = fields.get("group") else {
                let script = fields.get("script");
                let name = name
                    .or_else(|| fields.text("run"))
                    .or_else(|| fields.text("script"));
                let script = script.and_then(|script| Some((script.scalar()?, script)));
                return self.single(
                    &name.unwrap_or_default(),
                    script,
                    fields,
                    &scope,
                    Table::at(&item.node.span),
                );
            };
            scope.tags.extend(name);
            group.keys(|fields| {
                scope.root = fields.get("root").or(scope.root);
                let members = fields
                    .each("jobs")
                    .filter_map(|item| self.job(item, &scope))
                    .collect();
                Some(Order::Group(mode_of(fields), members))
            })
        })
    }

    /// An entry of `commands` or `scripts`.
    pub fn named_job<'a>(
        &mut self,
        item: Item<'a>,
        is_script: bool,
        outer: &Scope<'a>,
    ) -> Option<Order> {
        if self.jobs.is_full() {
            return None;
        }
        item.keys(|fields| {
            fields.get("priority");
            let (scope, script) = (
                outer.with(fields),
                is_script.then(|| (item.key.to_owned(), item)),
            );
            self.single(item.key, script, fields, &scope, Table::at(item.key_span))
        })
    }

    fn single<'a>(
        &mut self,
        name: &str,
        script: Option<(String, Item<'a>)>,
        fields: &mut Fields<'a>,
        scope: &Scope<'a>,
        mut job: Table,
    ) -> Option<Order> {
        fields.pass_over_if_on("interactive", NO_TERMINAL);
        // Every job gets all of the hook's input.
        fields.is_on("use_stdin");
        let mut rest = Table::at(&job.span);
        rest.set("timeout", fields.literal("timeout"));
        rest.set("fail-text", fields.literal("fail_text"));
        let (stages, is_script) = (fields.is_on("stage_fixed"), script.is_some());
        if let Some((remote, _)) = script
            .as_ref()
            .and_then(|(script, _)| self.settings.remote_with(script, self.event))
        {
            rest.set(
                "install",
                Table::at(&job.span)
                    .with("repo", remote.address.as_str())
                    .with("rev", remote.revision.as_str()),
            );
        }
        let (text, written) = self.command_line(script, fields, &job)?;
        let Command { script, files } = self.settings.command(&text, name, written);
        job.set("on", self.event);
        let mut prelude = self.settings.prelude.clone();
        let root = scope.root.and_then(|item| Some((item.scalar()?, item)));
        if let Some((root, item)) = &root {
            // A file that `rc` names is found from the top.
            prelude += &work_in(root, *item, &mut rest);
        }
        rest.set("env", environment(scope, &mut prelude, &job));
        let mut skip = scope.skip.clone();
        // A script is filtered only through a template in its arguments.
        let list = files.or((scope.files.map(|_| FileList::Listed))
            .or(FileList::of_hook(self.event))
            .filter(|_| !is_script));
        if let Some(list) = list {
            let mut selection = Table::at(&job.span);
            selection.set(
                "files-from",
                self.source_of(
                    list,
                    scope,
                    root.as_ref().map(|(root, _)| root.as_str()),
                    written,
                ),
            );
            filters::selection(scope, self.settings.flavour, &mut selection);
            if selection.is_empty() && files.is_none() {
                match rest.has("target") {
                    true => selection.set("files", "*"),
                    false => skip.push(text_node("empty", &job.span)),
                }
            }
            selection.turn_on("writes", !selection.is_empty() || files.is_some());
            job.extend(selection);
        }
        job.set("run", run_of(prelude + &script, written));
        let staging = staging_in(&text).or(stages.then(|| Value::Text("selected".to_owned())));
        job.set(
            "stage-fixed",
            staging.filter(|_| self.event == "pre-commit"),
        );
        job.set("on-change", self.on_change);
        job.extend(rest);
        match self
            .left_out
            .iter()
            .any(|left_out| left_out == name || scope.tags.contains(left_out))
        {
            true => job.set("skip", true),
            false => job.set("skip", skip),
        }
        job.set("only", scope.only.clone());
        job.set("tags", scope.tags.clone());
        self.jobs.add(name, self.event, job)
    }

    /// With its templates not yet filled in, and with the item that it came from.
    fn command_line<'a>(
        &self,
        script: Option<(String, Item<'a>)>,
        fields: &mut Fields<'a>,
        job: &Table,
    ) -> Option<(String, Item<'a>)> {
        let (run, runner, arguments) = (
            fields.get("run"),
            fields.text("runner"),
            fields.text("args"),
        );
        let problems = self.settings.sources.problems;
        match (run, script) {
            (Some(run), None) => {
                let text = run.scalar()?;
                Some((
                    arguments.map_or(text.clone(), |arguments| {
                        format!("{} {arguments}", text.trim_end())
                    }),
                    run,
                ))
            }
            (None, Some((script, item))) => {
                let command = self.settings.starting(&script, self.event, runner);
                Some((
                    format!("{command} {}", arguments.as_deref().unwrap_or("{0}")),
                    item,
                ))
            }
            (None, None) if self.settings.lacks_remotes => {
                problems.warning(
                    &job.span,
                    "this job has nothing to run",
                    "it may be a remote's, which is not fetched",
                );
                None
            }
            _ => {
                problems.error(
                    &job.span,
                    "a job has one of `run`, `script` and `group`",
                    "give it exactly one",
                );
                None
            }
        }
    }

    /// `files-from`, unless the list is the hook's own.
    fn source_of(
        &self,
        list: FileList,
        scope: &Scope<'_>,
        root: Option<&str>,
        run: Item<'_>,
    ) -> Option<Node> {
        let word = match (list, scope.files) {
            _ if Some(list) == FileList::of_hook(self.event) => return None,
            (FileList::Staged, _) => "staged",
            (FileList::Pushed, _) => "pushed",
            (FileList::All, _) => "all",
            (FileList::Listed, Some(files)) => {
                let script = root.map(entering).unwrap_or_default() + &files.scalar()?;
                return Some(
                    Table::at(files.key_span)
                        .with("run", At(&files.node.span, script))
                        .into(),
                );
            }
            (FileList::Listed, None) => {
                run.warn("`{files}` is empty without `files`, so this job runs only on files that you name", "write `{staged_files}`, or add `files`");
                return Some(Table::at(run.key_span).with("run", "true").into());
            }
        };
        Some(text_node(word, &run.node.span))
    }
}

fn environment(scope: &Scope<'_>, prelude: &mut String, job: &Table) -> Table {
    let mut env = Table::at(&job.span);
    for item in &scope.env {
        match item.scalar() {
            Some(value) if value.contains('$') && is_variable_name(item.key) => {
                *prelude += &filters::exporting(item.key, &value);
            }
            _ => env.replace(item.key, item.literal()),
        }
    }
    env
}
