//! Reads `matrix`, and fills a cell's values into the keys that are needed before anything runs.

use super::expressions::reported;
use crate::formats::node::{Item, Node, Value, suggestion};
use crate::workflow::{
    Cell, Contexts, JobName, MOST_CELLS, Matrix, Structure, Template, Values, text_of,
};

/// These are evaluated when the job runs, or not at all.
const LEFT_AS_THEY_ARE: [&str; 9] = [
    "run",
    "args",
    "with",
    "env",
    "if",
    "from",
    "concurrency",
    "matrix",
    "description",
];

pub fn cells(
    item: Item<'_>,
    max_parallel: Option<Item<'_>>,
    job: &JobName,
) -> Vec<(JobName, Cell)> {
    let mut matrix = Matrix {
        max_parallel: max_parallel.and_then(Item::positive),
        ..Matrix::default()
    };
    for entry in item.entries() {
        match entry.key {
            "include" => matrix.include = entry.each().take(MOST_CELLS + 1).map(values).collect(),
            "exclude" => {}
            "max-parallel" => matrix.max_parallel = entry.positive(),
            _ => drop(
                matrix
                    .axes
                    .insert(entry.key.to_owned(), entry.each().map(value).collect()),
            ),
        }
    }
    for excluded in item.peek("exclude").into_iter().flat_map(Item::each) {
        excluded
            .entries()
            .for_each(|entry| check_excluded(entry, &matrix));
        matrix.exclude.push(values(excluded));
    }
    let cells = (matrix.exclude.len() <= 16 * MOST_CELLS && matrix.include.len() <= MOST_CELLS)
        .then(|| matrix.cells(job))
        .flatten();
    match cells {
        None => item.key_error(
            format!("this matrix has more than {MOST_CELLS} cells"),
            "split the job, or let a job generate them",
        ),
        Some(cells) if cells.is_empty() => item.key_error(
            "this matrix has no cells",
            "give each key at least one value that is not excluded",
        ),
        Some(cells) => return cells,
    }
    Vec::new()
}

fn values(table: Item<'_>) -> Values {
    table
        .entries()
        .map(|entry| (entry.key.to_owned(), value(entry)))
        .collect()
}

fn value(item: Item<'_>) -> serde_json::Value {
    let value = item.json();
    if Template::is_needed_for(&text_of(&value)) {
        item.error(
            "a matrix is laid out before anything runs, so it takes no expressions",
            "let a job generate the cells",
        );
    } else if text_of(&value).len() > 1000 {
        item.error(
            "a value in a matrix has at most 1000 bytes",
            "put it in a file, and name the file here",
        );
    }
    value
}

fn check_excluded(entry: Item<'_>, matrix: &Matrix) {
    let Some(values) = matrix.axes.get(entry.key) else {
        let help = suggestion(entry.key, matrix.axes.keys().map(String::as_str), "it has");
        return entry.key_error(format!("the matrix has no key `{}`", entry.key), help);
    };
    let (excluded, values) = (
        entry.json(),
        values
            .iter()
            .take(16 * MOST_CELLS)
            .map(text_of)
            .collect::<Vec<_>>(),
    );
    if !values.contains(&text_of(&excluded)) && !entry.problems.is_full() {
        let help = suggestion(
            &text_of(&excluded),
            values.iter().map(|value| &**value),
            "it has",
        );
        entry.error(
            format!("`{}` has no value `{}`", entry.key, text_of(&excluded)),
            help,
        );
    }
}

pub fn is_to_be_filled(node: &Node) -> bool {
    match &node.value {
        Value::Text(text) => Template::is_needed_for(text),
        Value::List(nodes) => nodes.iter().any(is_to_be_filled),
        Value::Table(entries) => entries
            .iter()
            .any(|entry| !LEFT_AS_THEY_ARE.contains(&&*entry.key) && is_to_be_filled(&entry.node)),
        _ => false,
    }
}

/// `keys` are those of all the matrix's cells, and `contexts` has this cell's values.
pub fn filled(item: Item<'_>, keys: &[String], contexts: &mut Contexts) -> Node {
    let mut node = item.node.clone();
    match &mut node.value {
        _ if !is_to_be_filled(item.node) => {}
        Value::Text(text) => return filled_text(text, item, keys, contexts).unwrap_or(node),
        Value::List(nodes) => {
            *nodes = item
                .each()
                .map(|inner| filled(inner, keys, contexts))
                .collect()
        }
        Value::Table(entries) => {
            for (entry, inner) in entries
                .iter_mut()
                .zip(item.entries())
                .filter(|(_, inner)| !LEFT_AS_THEY_ARE.contains(&inner.key))
            {
                entry.node = filled(inner, keys, contexts);
            }
        }
        _ => {}
    }
    node
}

fn filled_text(
    text: &str,
    item: Item<'_>,
    keys: &[String],
    contexts: &mut Contexts,
) -> Option<Node> {
    let template = reported(Template::parse(text), text, item)?;
    for reference in template
        .holes()
        .iter()
        .flat_map(|(_, expression)| expression.references())
    {
        let (span, message, help) = match (reference.name(0)?, reference.name(1)) {
            (("matrix", _), Some((key, span))) if !keys.iter().any(|known| known == key) => (
                span,
                format!("there is no matrix value `{key}`"),
                suggestion(key, keys.iter().map(String::as_str), "there are"),
            ),
            (("matrix", _), _) => continue,
            ((_, span), _) => (
                span,
                format!(
                    "`{}` is needed before anything runs, so its expressions can read only `matrix`",
                    item.key
                ),
                "other values can go in `run`, `args`, `with`, `env` and `if`".to_owned(),
            ),
        };
        item.problems
            .error(&item.span_within(text, span), message, help);
    }
    let value = contexts
        .structure(&Structure::Text(template))
        .map_err(|error| item.error(error.to_string(), "shorten it"))
        .ok()?;
    let mut node = serde_json::from_value(value).unwrap_or(Node {
        span: 0..0,
        value: Value::Text(String::new()),
    });
    node.place_at(&item.node.span);
    Some(node)
}
