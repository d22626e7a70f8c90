//! Reads one of daft's jobs, or a group of them.

use std::collections::HashMap;
use std::ops::Range;

use super::conditions::{Conditions, SYSTEMS};
use super::templates::{self, CHANGED_FILES, ROOTS};
use super::{OWN_RETENTION, Settings};
use crate::formats::foreign::globs::{Flavour, regex_for};
use crate::formats::foreign::jobs::{Jobs, Order, run_of};
use crate::formats::foreign::keys::{NO_TERMINAL, OWN_DISPLAY};
use crate::formats::foreign::script::{entering, quoted, work_in};
use crate::formats::foreign::table::{At, Live, Table};
use crate::formats::node::{Fields, Item, suggestion};
use crate::workflow::{Mode, NEW_CLONE, NEW_WORKTREE};

const HOOK_TIMEOUT: &str = "5m";

/// What a job has from its hook and from the groups around it, and then from itself.
#[derive(Clone, Default)]
pub struct Scope<'a> {
    is_background: bool,
    /// The hook's, which counts only for jobs that deal in files.
    excluded_by_hook: Vec<Item<'a>>,
    globs: Vec<Item<'a>>,
    excluded: Vec<Item<'a>>,
    tags: Vec<String>,
    env: Vec<Item<'a>>,
    root: Option<Item<'a>>,
    files: Option<Item<'a>>,
    conditions: Conditions,
    os: Vec<Item<'a>>,
    arch: Vec<Item<'a>>,
}

impl<'a> Scope<'a> {
    pub fn of_hook(fields: &mut Fields<'a>) -> Self {
        let mut scope = Self {
            is_background: fields.is_on("background"),
            excluded_by_hook: fields.each("exclude").collect(),
            ..Self::default()
        };
        scope.conditions.add(fields);
        scope
    }

    fn with(&self, fields: &mut Fields<'a>) -> Self {
        let mut scope = self.clone();
        for (key, list) in [
            ("glob", &mut scope.globs),
            ("os", &mut scope.os),
            ("arch", &mut scope.arch),
        ] {
            fields.get(key).inspect(|own| *list = own.each().collect());
        }
        scope.is_background = fields.switch("background").unwrap_or(scope.is_background);
        scope.excluded.extend(fields.each("exclude"));
        scope.tags.extend(fields.texts("tags"));
        scope
            .env
            .extend(fields.get("env").into_iter().flat_map(Item::entries));
        scope.root = fields.get("root").or(scope.root);
        scope.files = fields.get("files").or(scope.files);
        scope.conditions.add(fields);
        scope
    }
}

pub fn mode_of(fields: &mut Fields<'_>) -> Mode {
    let modes = [
        ("piped", Mode::Piped),
        ("follow", Mode::Follow),
        ("parallel", Mode::Parallel),
    ];
    let chosen: Vec<_> = modes
        .into_iter()
        .filter(|(key, _)| fields.is_on(key))
        .collect();
    if let [(first, _), (second, _), ..] = chosen[..] {
        fields.get(second).inspect(|item| {
            item.key_error(
                format!("jobs cannot be both `{first}` and `{second}`"),
                "remove one of the two",
            )
        });
    }
    let otherwise = if fields.switch("parallel") == Some(false) {
        Mode::Follow
    } else {
        Mode::Parallel
    };
    chosen.first().map_or(otherwise, |(_, mode)| *mode)
}

pub struct Reader<'a, 'r, 'j> {
    /// The first is its name.
    events: &'r [&'r str],
    is_task: bool,
    left_out: Vec<String>,
    settings: &'r Settings,
    jobs: &'r mut Jobs<'j>,
    named: HashMap<String, Range<usize>>,
    needs: Vec<(Range<usize>, Item<'a>)>,
}

impl<'a, 'r, 'j> Reader<'a, 'r, 'j> {
    pub fn new(
        events: &'r [&'r str],
        is_task: bool,
        left_out: Vec<String>,
        settings: &'r Settings,
        jobs: &'r mut Jobs<'j>,
    ) -> Self {
        Self {
            events,
            is_task,
            left_out,
            settings,
            jobs,
            named: HashMap::new(),
            needs: Vec::new(),
        }
    }

    pub fn job(&mut self, item: Item<'a>, key: Option<&str>, outer: &Scope<'a>) -> Option<Order> {
        if self.jobs.is_full() {
            return None;
        }
        item.keys(|fields| {
            let (name, mut scope) = (
                fields.text("name").or(key.map(str::to_owned)),
                outer.with(fields),
            );
            fields.get("priority");
            let needs: Vec<_> = fields.each("needs").collect();
            let order = match fields.get("group") {
                Some(group) => group.keys(|inner| {
                    fields.get("description");
                    scope.tags.extend(name.clone());
                    let members = self.jobs_in(inner, &scope);
                    Order::Group(mode_of(inner), members)
                }),
                None => self.single(item, name.as_deref(), fields, scope)?,
            };
            self.needs
                .extend(needs.into_iter().map(|need| (order.jobs(), need)));
            if let Some(name) =
                name.filter(|name| self.named.insert(name.clone(), order.jobs()).is_some())
            {
                item.error(
                    format!("this hook has two jobs named `{name}`"),
                    "rename one of the two",
                );
            }
            Some(order)
        })
    }

    pub fn jobs_in(&mut self, fields: &mut Fields<'a>, scope: &Scope<'a>) -> Vec<Order> {
        let mut items: Vec<_> = fields.each("jobs").collect();
        items.sort_by_cached_key(|item| item.peek("priority").and_then(Item::integer).unwrap_or(0));
        items
            .into_iter()
            .filter_map(|item| self.job(item, None, scope))
            .collect()
    }

    /// A need may name a later job, or a group.
    pub fn link_needs(self) {
        for (waiting, need) in self.needs {
            let name = need.scalar().unwrap_or_default();
            match self.named.get(&name) {
                _ if self.jobs.is_full() => return,
                Some(needed) => {
                    self.jobs
                        .connect(needed.clone(), waiting, Mode::Piped, Some(&need.node.span))
                }
                None => need.error(
                    format!("there is no job `{name}` in {}", self.events[0]),
                    suggestion(&name, self.named.keys().map(String::as_str), "there are"),
                ),
            }
        }
    }

    fn single(
        &mut self,
        item: Item<'a>,
        name: Option<&str>,
        fields: &mut Fields<'a>,
        scope: Scope<'a>,
    ) -> Option<Order> {
        fields.pass_over_if_on("interactive", NO_TERMINAL);
        fields.pass_over(&["tracks"], "pinfold moves no worktrees");
        fields.pass_over(&["background_output"], OWN_DISPLAY);
        fields.pass_over(&["log"], OWN_RETENTION);
        let (event, span) = (self.events[0], &item.node.span);
        let mut job = Table::at(span).with("description", fields.literal("description"));
        match self.events {
            [event] => job.set("on", *event),
            events => job.set("on", events.to_vec()),
        }
        job.set(
            "isolation",
            (!self.is_task && [NEW_CLONE, NEW_WORKTREE].contains(&event)).then_some("relaxed"),
        );
        let failure_text = fields.literal("fail_text");
        let commands = self.commands(item, fields);
        let name = name.unwrap_or(&commands.first()?.1).to_owned();
        let takes_files = commands
            .iter()
            .any(|(_, text, _)| text.contains(CHANGED_FILES));
        let selects = takes_files
            || scope.files.is_some()
            || !scope.globs.is_empty()
            || !scope.excluded.is_empty();
        if selects {
            select(&scope, &mut job);
        }
        let prelude =
            self.settings.prelude.clone() + &enter_root(scope.root, selects, &name, &mut job);
        let run =
            |text: &str, item| run_of(prelude.clone() + &templates::script(text, &name), item);
        let mut systems: Vec<_> = commands.iter().filter_map(|(system, ..)| *system).collect();
        match commands.as_slice() {
            [(_, text, item)] => job.set("run", run(text, *item)),
            several => {
                let step = |(system, text, item): &(Option<&str>, String, Item<'a>)| {
                    let condition = system.map(|system| Live(format!("host.os == '{system}'")));
                    Table::at(item.key_span)
                        .with("if", condition)
                        .with("run", run(text, *item))
                };
                job.set("steps", several.iter().map(step).collect::<Vec<_>>());
            }
        }
        systems.retain(|_| scope.os.is_empty());
        job.set("os", systems);
        job.set("os", scope.os);
        job.set("arch", scope.arch);
        job.set("timeout", (!self.is_task).then_some(HOOK_TIMEOUT));
        job.turn_on("background", scope.is_background);
        job.set("fail-text", failure_text);
        let mut env = if self.is_task {
            Table::at(span)
        } else {
            templates::variables_of(event, span)
        };
        scope
            .env
            .iter()
            .for_each(|item| env.replace(item.key, templates::value(*item, &name)));
        job.set("env", env);
        match scope.tags.iter().any(|tag| self.left_out.contains(tag)) {
            true => job.set("skip", true),
            false => scope.conditions.write_into(&mut job),
        }
        self.jobs.add(&name, event, job.with("tags", scope.tags))
    }

    /// Each with the system that it is for, and the item that it came from.
    fn commands(
        &self,
        job: Item<'a>,
        fields: &mut Fields<'a>,
    ) -> Vec<(Option<&'a str>, String, Item<'a>)> {
        let chained = |item: Item<'_>| {
            let text = item
                .each()
                .filter_map(Item::scalar)
                .collect::<Vec<_>>()
                .join(" && ");
            self.with_further_words(text)
        };
        let (runner, arguments) = (fields.text("runner"), fields.text("args"));
        match (fields.get("run"), fields.get("script")) {
            (Some(run), None) if run.is_table() && run.entries().next().is_some() => {
                run.keys(|fields| {
                    let for_system = |system| {
                        fields
                            .get(system)
                            .map(|item| (Some(system), chained(item), item))
                    };
                    SYSTEMS.into_iter().filter_map(for_system).collect()
                })
            }
            (Some(run), None) => {
                fields.pass_over(&["runner", "args"], "it goes with `script`");
                vec![(None, chained(run), run)]
            }
            (None, Some(script)) => {
                let path = format!(
                    "{}/{}",
                    self.settings.script_directory,
                    script.scalar().unwrap_or_default()
                );
                let words: Vec<_> = runner
                    .into_iter()
                    .chain([quoted(&path)])
                    .chain(arguments)
                    .collect();
                vec![(None, self.with_further_words(words.join(" ")), script)]
            }
            _ => {
                job.error(
                    "a job has one of `run`, `script` and `group`",
                    "give it exactly one",
                );
                Vec::new()
            }
        }
    }

    /// A task passes the user's words on. After anything but a plain command they would break it.
    fn with_further_words(&self, text: String) -> String {
        let is_plain =
            !text.trim_end().contains(['\n', ';', '#', '(']) && !text.trim_end().ends_with('&');
        if self.is_task && is_plain {
            format!("{} \"$@\"", text.trim_end())
        } else {
            text
        }
    }
}

fn select(scope: &Scope<'_>, job: &mut Table) {
    let excluded = [scope.excluded.as_slice(), &scope.excluded_by_hook].concat();
    let listing = scope.files.and_then(|files| {
        let script = files.scalar()?;
        let script = ROOTS
            .iter()
            .fold(script, |script, root| script.replace(root, "."));
        let script = script
            .replace("{branch}", "$DAFT_BRANCH_NAME")
            .replace("{base_branch}", "$DAFT_BASE_BRANCH");
        Some(Table::at(files.key_span).with("run", At(&files.node.span, script)))
    });
    job.set("files-from", listing);
    job.set(
        "files-regex",
        regex_for(&scope.globs, Flavour::Doublestar, false),
    );
    job.set(
        "exclude-regex",
        regex_for(&excluded, Flavour::Doublestar, false),
    );
    job.turn_on("writes", !job.has("isolation"));
}

/// Returns what must stand before the script. `target.workdir` would also narrow a selection.
fn enter_root(root: Option<Item<'_>>, selects: bool, name: &str, job: &mut Table) -> String {
    let Some((item, written)) = root.and_then(|item| Some((item, item.scalar()?))) else {
        return String::new();
    };
    let below = ROOTS
        .iter()
        .find_map(|root| written.strip_prefix(root))
        .map(|rest| rest.trim_start_matches('/'));
    match below.unwrap_or(&written) {
        "" => String::new(),
        path if path.contains('{') => {
            format!("cd {} || exit; ", templates::script(&quoted(path), name))
        }
        path if selects => entering(path),
        path => work_in(path, item, job),
    }
}
