//! Reads the file that `uses = "workflow:PATH"` names. Its faults are reported where it is called.

use crate::dirs;
use crate::formats::node::{Item, suggestion};
use crate::formats::{Origin, bytes_of, read_source};
use crate::policy::excess;
use crate::repo_path::RepoPath;
use crate::text::list;
use crate::workflow::{Child, Job, MANUAL, Place, Problems, Severity, Span, Structure, Workflow};

const DEEPEST: usize = 2;

/// What a child workflow takes from the job that calls it.
pub struct Caller {
    pub place: Place,
    pub variables: Vec<String>,
    pub namespace: Option<String>,
    pub environment: Option<String>,
}

pub fn read(
    written: &str,
    with: Structure,
    (uses, with_item): (Item<'_>, Option<Item<'_>>),
    caller: &Caller,
    origin: Origin<'_>,
) -> Option<Child> {
    let fail = |message: String, help: &str| {
        uses.error(message, help);
        None
    };
    let Some(root) = origin.root else {
        return fail(
            "a generated job cannot call a workflow".to_owned(),
            "generate that workflow's jobs instead",
        );
    };
    let Some(path) = RepoPath::from_written(written).filter(|path| {
        [".toml", ".yml", ".yaml", ".json"]
            .iter()
            .any(|ending| path.as_str().ends_with(ending))
    }) else {
        return fail(
            format!("`{written}` is not a workflow file below the root"),
            "write a relative path with no `..`, such as \"workflow:ci/test.toml\"",
        );
    };
    let callers = [origin.callers, std::slice::from_ref(&path)].concat();
    if origin.callers.contains(&path) || callers.len() > DEEPEST {
        let chain: Vec<_> = callers.iter().map(RepoPath::to_string).collect();
        let fault = if origin.callers.contains(&path) {
            "form a cycle".to_owned()
        } else {
            format!("are nested more than {DEEPEST} deep")
        };
        return fail(
            format!("these workflows {fault}: {}", chain.join(" → ")),
            "remove one of the calls",
        );
    }
    let file = dirs::open_regular_below(root, path.to_os_string().as_ref());
    let reading = file
        .map_err(Into::into)
        .and_then(bytes_of)
        .and_then(|bytes| {
            origin.allowance.take(bytes.len())?;
            read_source(
                &root.join(path.to_os_string()),
                Some(&bytes),
                path.to_string(),
                Origin {
                    callers: &callers,
                    caller: Some(caller),
                    ..origin
                },
            )
        });
    let reading = match reading {
        Ok(reading) => reading,
        Err(error) => {
            return fail(
                format!("cannot read {path}: {error:#}"),
                "name a workflow file by its path from the root",
            );
        }
    };
    for problem in reading.problems {
        let (line, column) = reading.source.position(problem.span.start);
        let report = if problem.severity == Severity::Error {
            Problems::error
        } else {
            Problems::warning
        };
        report(
            uses.problems,
            &uses.node.span,
            format!(
                "in {}:{line}:{column}: {}",
                reading.source.name_at(problem.span.start),
                problem.message
            ),
            problem.help,
        );
    }
    let workflow = reading.workflow?;
    if !workflow.event_names().any(|event| event == MANUAL) {
        return fail(
            format!("{path} has no job that is on `manual`"),
            "those are the jobs that a caller runs",
        );
    }
    check_inputs(&workflow, uses, with_item);
    Some(Child {
        path,
        workflow: workflow.into(),
        with,
    })
}

fn check_inputs(workflow: &Workflow, uses: Item<'_>, with: Option<Item<'_>>) {
    let inputs = &workflow.defaults.inputs.0;
    for given in with
        .into_iter()
        .flat_map(Item::entries)
        .filter(|given| !inputs.contains_key(given.key))
    {
        let help = suggestion(
            given.key,
            inputs.keys().map(String::as_str),
            "under [inputs] it declares",
        );
        given.key_error(format!("that workflow has no input `{}`", given.key), help);
    }
    for (name, _) in inputs.iter().filter(|(name, input)| {
        input.must_be_given() && with.and_then(|with| with.peek(name)).is_none()
    }) {
        uses.error(
            format!("that workflow requires the input `{name}`"),
            format!("add `with.{name} = …`"),
        );
    }
}

/// `spans` are those of the caller's steps.
pub fn check_rights(caller: &Job, spans: &[Span], problems: &Problems) {
    for (child, span) in caller
        .actions()
        .zip(spans)
        .filter_map(|(action, span)| Some((action.child()?, span)))
    {
        for job in &child.workflow.jobs {
            let inner = job
                .children()
                .flat_map(|child| &child.workflow.jobs)
                .chain([job]);
            let mut workspaces = inner
                .filter_map(|job| job.target.workspace.as_ref())
                .filter(|_| !caller.has_no_files());
            if let Some(name) =
                workspaces.find(|name| caller.target.workspace.as_ref() == Some(name))
            {
                problems.error(
                    span,
                    format!(
                        "a job of {} would wait for the workspace `{name}`, which its caller has",
                        child.path
                    ),
                    "rename one of the two",
                );
            }
            let excess = excess(job, caller);
            if !excess.is_empty() {
                let message = format!(
                    "job `{}` of {} asks to {}, which is more than its caller has",
                    job.written_name(),
                    child.path,
                    list(excess)
                );
                problems.error(span, message, "ask for it in the calling job too");
            }
        }
    }
}
