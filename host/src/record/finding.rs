//! A finding in words.

use super::Finding;
use crate::text::inert;

impl Finding {
    /// As it is shown.
    pub const LONGEST_MESSAGE: usize = 2000;

    /// `path:line:column: level: message`, safe for a terminal.
    pub fn one_line(&self) -> String {
        let numbers = self.line.into_iter();
        let numbers = numbers.chain(self.line.and(self.column));
        let place: String = (self.path.clone().into_iter())
            .chain(numbers.map(|number| number.to_string()))
            .map(|part| part + ":")
            .collect();
        let line = format!("{place} {}: {}", self.level, self.message);
        let line = line.trim_start();
        match line.char_indices().nth(Self::LONGEST_MESSAGE) {
            Some((end, _)) => format!("{}…", inert(&line[..end])),
            None => inert(line).into_owned(),
        }
    }
}
