//! One job for each combination of values.

use std::collections::BTreeMap;
use std::num::NonZeroUsize;

use serde_json::Value;

use super::{JobName, text_of};

pub const MOST_CELLS: usize = 256;

pub type Values = BTreeMap<String, Value>;

#[derive(Default)]
pub struct Matrix {
    pub axes: BTreeMap<String, Vec<Value>>,
    pub include: Vec<Values>,
    pub exclude: Vec<Values>,
    pub max_parallel: Option<NonZeroUsize>,
}

/// A job's place in a matrix.
#[derive(Clone, Debug)]
pub struct Cell {
    pub of: JobName,
    pub values: Values,
    pub max_parallel: Option<NonZeroUsize>,
}

fn is_same(a: &Value, b: &Value) -> bool {
    text_of(a) == text_of(b)
}

fn name_of(job: &JobName, values: &Values) -> JobName {
    let pairs: Vec<_> = values
        .iter()
        .map(|(key, value)| format!("{key}={}", text_of(value)))
        .collect();
    JobName::new(&format!("{}[{}]", job.as_str(), pairs.join(",")))
}

impl Matrix {
    /// `exclude` goes first. An `include` then adds its other keys to the cells whose axes it
    /// matches, or is a cell of its own. Nothing if there would be too many.
    pub fn cells(&self, of: &JobName) -> Option<Vec<(JobName, Cell)>> {
        let mut combinations = Vec::from_iter((!self.axes.is_empty()).then(Values::new));
        for (key, values) in &self.axes {
            // With room for those that `exclude` takes out.
            if combinations.len() * values.len() > 16 * MOST_CELLS {
                return None;
            }
            let extended = combinations.iter().flat_map(|earlier| {
                values.iter().map(|value| {
                    earlier
                        .clone()
                        .into_iter()
                        .chain([(key.clone(), value.clone())])
                        .collect()
                })
            });
            combinations = extended.collect();
        }
        let agrees = |entry: &Values, cell: &Values| {
            let mut on_axes = entry.iter().filter(|(key, _)| self.axes.contains_key(*key));
            on_axes.all(|(key, value)| is_same(value, &cell[key]))
        };
        combinations.retain(|cell| !self.exclude.iter().any(|entry| agrees(entry, cell)));
        let cell = |values: Values| {
            (
                name_of(of, &values),
                Cell {
                    of: of.clone(),
                    values,
                    max_parallel: self.max_parallel,
                },
            )
        };
        let (mut cells, mut added): (Vec<_>, _) =
            (combinations.into_iter().map(cell).collect(), Vec::new());
        for entry in &self.include {
            let matching = cells
                .iter_mut()
                .filter(|(_, cell)| agrees(entry, &cell.values));
            if matching
                .map(|(_, cell)| cell.values.extend(entry.clone()))
                .count()
                == 0
            {
                added.push(cell(entry.clone()));
            }
        }
        cells.append(&mut added);
        (cells.len() <= MOST_CELLS).then_some(cells)
    }
}

impl Cell {
    /// Whether `name` is that of its matrix, alone or with some of its values in any order.
    pub fn answers_to(&self, name: &str) -> bool {
        let Some(rest) = name.strip_prefix(self.of.as_str()) else {
            return false;
        };
        let has = |pair: &str| {
            pair.split_once('=').is_some_and(|(key, value)| {
                self.values
                    .get(key.trim())
                    .is_some_and(|own| text_of(own) == value.trim())
            })
        };
        let pairs = rest
            .strip_prefix('[')
            .and_then(|rest| rest.strip_suffix(']'));
        rest.is_empty() || pairs.is_some_and(|pairs| pairs.split(',').all(has))
    }
}
