//! Reads what a job runs: its one action or its `steps`, and the lists around them.

use std::sync::Arc;

use super::expressions::Vocabulary;
use super::plugins::CallReader;
use super::{File, builtin, child, control, install, path_below_root, sandbox, secrets};
use crate::formats::node::{Fields, Item, Value};
use crate::text::list;
use crate::workflow::{Action, Audit, Job, JobName, Mention, Phase, Script, Span, Step};

const MOST_STEPS: usize = 1000;
const ACTION_HELP: &str =
    "add `run = \"a shell command\"`, `uses = \"builtin:NAME\"` or `wasm = \"a/module.wasm\"`";

pub struct StepReader<'a, 'v> {
    pub job: &'a mut Job,
    pub file: &'a File<'a>,
    pub vocabulary: &'a mut Vocabulary<'v>,
}

impl StepReader<'_, '_> {
    /// Returns where each step is.
    pub fn read(&mut self, table: Item<'_>, fields: &mut Fields<'_>) -> Vec<Span> {
        let mut spans = Vec::new();
        for (key, phase) in [
            ("before", Phase::Before),
            ("steps", Phase::Steps),
            ("on-success", Phase::OnSuccess),
            ("on-failure", Phase::OnFailure),
            ("after", Phase::After),
        ] {
            self.vocabulary.knows_failure = phase.cleans_up();
            let list = fields.get(key);
            if phase == Phase::Steps {
                spans.extend(self.sole_action(table, fields, list));
            }
            match list {
                Some(name)
                    if phase == Phase::OnFailure && matches!(name.node.value, Value::Text(_)) =>
                {
                    self.job.handler = name.text().map(JobName::new);
                    self.vocabulary.mentions.extend(
                        self.job
                            .handler
                            .clone()
                            .map(|job| (Mention::Handler(job), name.node.span.clone())),
                    );
                }
                Some(list) if spans.len() + list.each().count() > MOST_STEPS => {
                    list.key_error(format!("a job has at most {MOST_STEPS} steps"), "split it");
                }
                _ => spans.extend(
                    list.into_iter()
                        .flat_map(Item::each)
                        .filter_map(|item| self.step(item, phase)),
                ),
            }
        }
        self.vocabulary.knows_failure = false;
        spans
    }

    fn sole_action(
        &mut self,
        table: Item<'_>,
        fields: &mut Fields<'_>,
        steps: Option<Item<'_>>,
    ) -> Option<Span> {
        let written = ["run", "wasm", "uses"]
            .into_iter()
            .find_map(|key| fields.get(key));
        match (written, steps) {
            (Some(action), Some(steps)) => steps.key_error(
                format!("a job has `{}` or `steps`, not both", action.key),
                "make it one of the steps",
            ),
            (None, _)
                if table.is_table() && steps.is_none_or(|steps| steps.each().next().is_none()) =>
            {
                table.key_error(
                    format!("job `{}` has nothing to run", table.key),
                    ACTION_HELP,
                );
            }
            _ => {}
        }
        let action = self.action(fields)?;
        self.job.steps.push(Step::new(action));
        Some(written?.node.span.clone())
    }

    fn step(&mut self, item: Item<'_>, phase: Phase) -> Option<Span> {
        if !item.is_table() {
            item.error("a step is a table", "write { run = \"a shell command\" }");
            return None;
        }
        item.fields(|fields| {
            let (secrets, outer_secrets) = (secrets(fields), self.vocabulary.secrets.len());
            self.vocabulary.secrets.extend(secrets.clone());
            let env = self.vocabulary.variables(fields.get("env"));
            self.vocabulary.env.push(Arc::clone(&env));
            let condition = fields
                .get("if")
                .and_then(|item| self.vocabulary.condition(item));
            let action = self.action(fields);
            self.vocabulary.env.pop();
            self.vocabulary.secrets.truncate(outer_secrets);
            let written = ["run", "wasm", "uses"]
                .into_iter()
                .find_map(|key| fields.get(key));
            if action
                .as_ref()
                .is_some_and(|action| action.hook().is_some())
            {
                item.error("a hook cannot be a step", "make it a job of its own");
            }
            if written.is_none() {
                item.error("this step has nothing to run", ACTION_HELP);
            }
            let step = Step {
                id: fields.get("id").and_then(|item| self.id(item)),
                name: fields.get("name").and_then(Item::scalar),
                timeout: fields.get("timeout").and_then(sandbox::timeout),
                ignore_failure: fields
                    .get("ignore-failure")
                    .and_then(Item::flag)
                    .unwrap_or(false),
                register: fields.get("register").and_then(identifier),
                captures: fields.get("capture").and_then(Item::flag).unwrap_or(false),
                kept_as: fields.get("keep-as").and_then(identifier),
                action: action?,
                phase,
                condition,
                env,
                secrets,
            };
            self.job.steps.push(step);
            Some(written?.node.span.clone())
        })
    }

    fn id(&mut self, item: Item<'_>) -> Option<String> {
        let id = identifier(item)?;
        if self.vocabulary.steps.contains(&id) {
            item.error(
                format!("an earlier step has the id `{id}`"),
                "rename one of the two",
            );
        }
        self.vocabulary.steps.push(id.clone());
        Some(id)
    }

    fn action(&mut self, fields: &mut Fields<'_>) -> Option<Action> {
        let [run, wasm, uses, args, with] =
            ["run", "wasm", "uses", "args", "with"].map(|key| fields.get(key));
        if let (None, Some(args)) = (wasm, args) {
            let help = if uses.is_some() {
                "write `with.args`"
            } else {
                "put the arguments in the command itself"
            };
            args.key_error("`args` goes with `wasm`", help);
        }
        if let (None, Some(with)) = (uses, with) {
            with.key_error("`with` goes with `uses`", "pass values in `env`");
        }
        match (run, wasm, uses) {
            (None, None, None) => None,
            (Some(run), None, None) => self.script(run),
            (None, Some(wasm), None) => Some(Action::Wasm {
                args: args
                    .into_iter()
                    .flat_map(Item::each)
                    .filter_map(|item| self.vocabulary.template(item))
                    .collect(),
                path: path_below_root(wasm, "a module", "tools/check.wasm")?,
            }),
            (None, None, Some(uses)) => self.uses(uses, with),
            _ => {
                let (first, second) = (run.or(wasm)?, uses.or(wasm)?);
                second.key_error(
                    format!("a job has `{}` or `{}`, not both", first.key, second.key),
                    "make two steps of it",
                );
                None
            }
        }
    }

    fn script(&mut self, item: Item<'_>) -> Option<Action> {
        Some(Action::Shell(Script::new(self.vocabulary.template(item)?)))
    }

    fn uses(&mut self, uses: Item<'_>, with: Option<Item<'_>>) -> Option<Action> {
        let written = uses.text()?;
        if written == "builtin:shell" {
            let command = with.and_then(|with| with.fields(|fields| fields.get("command")));
            if command.is_none() {
                uses.error(
                    "`builtin:shell` has no command",
                    "add `with.command = \"a shell command\"`",
                );
            }
            return self.script(command?);
        }
        match written {
            "builtin:approval" => return Some(control::approval(with, self.vocabulary)),
            "builtin:gate" => return control::gate(uses, with, self.vocabulary),
            _ => {}
        }
        if let Some(audit) = Audit::ALL
            .into_iter()
            .find(|audit| written.strip_prefix("builtin:") == Some(audit.id()))
        {
            with.inspect(|with| with.fields(|_| ()));
            return Some(Action::Audit(audit));
        }
        let table = with
            .map(|with| self.vocabulary.table(with))
            .unwrap_or_default();
        match written.split_once(':') {
            Some(("builtin", id)) => builtin::read(id, table, uses, with).map(Action::Builtin),
            Some(("hook", id)) => {
                install::hook(id, table, (uses, with), self.file).map(Action::Hook)
            }
            Some(("workflow", path)) => {
                let variables = self.vocabulary.env.iter().flat_map(|table| table.keys());
                let caller = child::Caller {
                    place: self.job.place,
                    namespace: self.job.target.namespace.clone(),
                    environment: self.job.target.environment.clone(),
                    variables: variables
                        .chain(&self.file.defaults.inherited)
                        .cloned()
                        .collect(),
                };
                child::read(path, table, (uses, with), &caller, self.file.origin).map(Action::Child)
            }
            Some(("plugin", rest))
                if let Some((name, handler)) = rest
                    .rsplit_once(':')
                    .filter(|(_, handler)| !handler.is_empty()) =>
            {
                let reader = CallReader {
                    job: self.job,
                    file: self.file,
                    vocabulary: self.vocabulary,
                    uses,
                    with,
                };
                reader.read(name, handler, table).map(Action::Plugin)
            }
            _ => {
                let forms = [
                    "\"builtin:NAME\"",
                    "\"plugin:NAME:HANDLER\"",
                    "\"workflow:PATH\"",
                ];
                uses.error(
                    format!("`{written}` is not a built-in, a plugin or a workflow"),
                    format!("write one of {}", list(forms)),
                );
                None
            }
        }
    }
}

/// A name that an expression can use after a dot.
pub fn identifier(item: Item<'_>) -> Option<String> {
    let text = item.text()?;
    if !(1..=64).contains(&text.len())
        || !text
            .bytes()
            .all(|byte| byte.is_ascii_alphanumeric() || b"_-".contains(&byte))
    {
        item.error(
            format!("`{text}` is not a valid value for `{}`", item.key),
            "use 1 to 64 letters, digits, `_` and `-`",
        );
    }
    Some(text.to_owned())
}
