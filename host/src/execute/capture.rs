//! The outputs of a step with `capture`.

use serde_json::Value;

use crate::record::Outputs;
use crate::units::ByteSize;

/// Of each stream. The rest is only in the log.
pub const MOST_CAPTURED: ByteSize = ByteSize(4 << 20);
const MARKER: &str = "::kb-output::";

pub fn outputs_of([stdout, stderr]: [String; 2], code: i32) -> Outputs {
    let object = |text: &str| serde_json::from_str::<Outputs>(text).ok();
    let mut marked = stdout
        .lines()
        .filter_map(|line| Some(line.split_once(MARKER)?.1))
        .peekable();
    let given: Vec<_> = match marked.peek() {
        Some(_) => marked.filter_map(object).collect(),
        None => Vec::from_iter(object(&stdout)),
    };
    let standard: [(&str, Value); 4] = [
        ("stdout", stdout.into()),
        ("stderr", stderr.into()),
        ("exitCode", code.into()),
        ("ok", (code == 0).into()),
    ];
    standard
        .into_iter()
        .map(|(key, value)| (key.to_owned(), value))
        .chain(given.into_iter().flatten())
        .collect()
}
