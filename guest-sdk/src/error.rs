//! What goes wrong, and how it reads as one line.

use std::fmt;

/// What a handler returns. `?` takes any error, and `Err("why".into())` makes one.
pub type Result<T = (), E = Box<dyn std::error::Error>> = std::result::Result<T, E>;

/// Why a call on a [`Job`](crate::Job) did not work. It names what was tried.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct Error {
    message: String,
    is_denial: bool,
}

impl Error {
    pub(crate) fn failed(message: String) -> Self {
        Self {
            message,
            is_denial: false,
        }
    }

    pub(crate) fn denied(message: String) -> Self {
        Self {
            message,
            is_denial: true,
        }
    }

    /// Whether the job lacks the right, so that trying again cannot help.
    pub fn is_denial(&self) -> bool {
        self.is_denial
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for Error {}

/// The error, followed by its causes.
pub(crate) fn describe(error: &dyn std::error::Error) -> String {
    let mut text = error.to_string();
    for cause in std::iter::successors(error.source(), |cause| cause.source()) {
        let cause = cause.to_string();
        if !text.ends_with(&cause) {
            text = format!("{text}: {cause}");
        }
    }
    one_line(&text)
}

pub(crate) fn one_line(text: &str) -> String {
    let lines = text.split(['\n', '\r']).map(str::trim_ascii);
    Vec::from_iter(lines.filter(|line| !line.is_empty())).join("; ")
}

/// `message`, and the start of what another program said.
pub(crate) fn quoting(message: String, said: &[u8]) -> String {
    const LONGEST: usize = 400;
    let cut = if said.len() > LONGEST { "…" } else { "" };
    match one_line(&String::from_utf8_lossy(&said[..said.len().min(LONGEST)])) {
        start if start.is_empty() => message,
        start => format!("{message}: {start}{cut}"),
    }
}
