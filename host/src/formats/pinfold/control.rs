//! Reads what makes a job wait or choose: `concurrency`, `builtin:approval` and `builtin:gate`.

use super::expressions::Vocabulary;
use super::step::identifier;
use crate::formats::node::Item;
use crate::workflow::{Action, Concurrency, Gate, Job, Problems, Route, Span};

const MOST_PASSES: usize = 100;

pub fn concurrency(item: Item<'_>, vocabulary: &mut Vocabulary<'_>) -> Option<Concurrency> {
    let [group, cancels] = match item.is_table() {
        true => item.fields(|fields| ["group", "cancel-in-progress"].map(|key| fields.get(key))),
        false => [Some(item), None],
    };
    let Some(written) = group else {
        item.key_error("`concurrency` names no group", "add `group = \"NAME\"`");
        return None;
    };
    let group = vocabulary.template(written)?;
    if group.holes().is_empty() && !Concurrency::is_a_name(group.source()) {
        written.error(
            "this is not a usable name for a group",
            "give it 1 to 256 characters",
        );
    }
    Some(Concurrency {
        group,
        cancels_in_progress: cancels.and_then(Item::flag).unwrap_or(false),
    })
}

pub fn approval(with: Option<Item<'_>>, vocabulary: &mut Vocabulary<'_>) -> Action {
    if let Some(with) = with.filter(|with| with.is_table()) {
        with.fields(|fields| ["title", "instructions", "context"].map(|key| fields.get(key)));
    }
    Action::Approval(with.map(|with| vocabulary.table(with)).unwrap_or_default())
}

pub fn gate(
    uses: Item<'_>,
    with: Option<Item<'_>>,
    vocabulary: &mut Vocabulary<'_>,
) -> Option<Action> {
    let keys = ["decision", "routes", "default", "max-iterations"];
    let [decision, routes, default, passes] = with.map_or([None; 4], |with| {
        with.fields(|fields| keys.map(|key| fields.get(key)))
    });
    let Some((decision, routes)) = decision.zip(routes) else {
        uses.error(
            "a gate takes a `decision` and `routes`",
            "add with = { decision = \"steps.ID.outputs.KEY\", routes = { ok = \"continue\" } }",
        );
        return None;
    };
    let most_passes = passes.and_then(Item::positive).map_or(3, usize::from);
    if let Some(passes) = passes.filter(|_| most_passes > MOST_PASSES) {
        passes.error(
            format!("a gate allows at most {MOST_PASSES} passes"),
            "lower it",
        );
    }
    Some(Action::Gate(Gate {
        routes: routes
            .entries()
            .filter_map(|item| Some((item.key.to_owned(), route(item, vocabulary)?)))
            .collect(),
        default: default
            .and_then(|item| route(item, vocabulary))
            .unwrap_or(Route::Fail),
        decision: vocabulary.condition(decision)?,
        most_passes: most_passes as u32,
    }))
}

fn route(item: Item<'_>, vocabulary: &mut Vocabulary<'_>) -> Option<Route> {
    if !item.is_table() {
        return item
            .choice(&[("continue", true), ("fail", false)])
            .map(|passes| if passes { Route::Continue } else { Route::Fail });
    }
    match item.fields(|fields| ["restart-from", "context", "skip-to"].map(|key| fields.get(key))) {
        [Some(step), context, None] => Some(Route::RestartFrom(
            identifier(step)?,
            context
                .map(|item| vocabulary.table(item))
                .unwrap_or_default(),
        )),
        [None, None, Some(step)] => identifier(step).map(Route::SkipTo),
        _ => {
            item.error("a route leads one way", "write { restart-from = \"ID\" }, with a `context` if you like, or { skip-to = \"ID\" }");
            None
        }
    }
}

/// `spans` are those of the job's steps.
pub fn check_routes(job: &Job, spans: &[Span], problems: &Problems) {
    for (position, (step, span)) in job.steps.iter().zip(spans).enumerate() {
        let Action::Gate(gate) = &step.action else {
            continue;
        };
        for route in gate.routes.values().chain([&gate.default]) {
            let (id, steps, side) = match route {
                Route::RestartFrom(id, _) => (id, &job.steps[..position], "earlier"),
                Route::SkipTo(id) => (id, &job.steps[position + 1..], "later"),
                Route::Continue | Route::Fail => continue,
            };
            if !steps
                .iter()
                .any(|other| other.phase == step.phase && other.id.as_ref() == Some(id))
            {
                problems.error(
                    span,
                    format!("no {side} step in `{}` has the id `{id}`", step.phase),
                    "give the step that this route leads to that `id`",
                );
            }
        }
    }
}
