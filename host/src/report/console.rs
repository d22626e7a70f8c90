//! Where reports are printed. Colour is dropped unless it is wanted there.

use std::fmt::Display;
use std::io::{self, IsTerminal, Write};

use anstream::{AutoStream, ColorChoice};
use anstyle::{AnsiColor, Style};

use crate::text::{inert_lines, json};

pub const GOOD: Style = AnsiColor::Green.on_default();
pub const BAD: Style = AnsiColor::Red.on_default().bold();
pub const NOTABLE: Style = AnsiColor::Yellow.on_default();
pub const FAINT: Style = Style::new().dimmed();
pub const STRONG: Style = Style::new().bold();

pub fn styled(style: Style, text: impl Display) -> String {
    format!("{style}{text}{style:#}")
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Console {
    Stdout,
    Stderr,
}

impl Console {
    /// With `--json`, standard output holds the document alone.
    pub fn beside_json(json: bool) -> Self {
        if json { Self::Stderr } else { Self::Stdout }
    }

    pub fn is_terminal(self) -> bool {
        match self {
            Self::Stdout => io::stdout().is_terminal(),
            Self::Stderr => io::stderr().is_terminal(),
        }
    }

    /// A reader that has gone is no reason to stop a run, so errors are ignored.
    pub fn print(self, text: &str) {
        fn write(mut stream: impl Write, colour: ColorChoice, text: &str) -> io::Result<()> {
            match colour {
                ColorChoice::Never => {
                    stream.write_all(anstream::adapter::strip_str(text).to_string().as_bytes())
                }
                _ => stream.write_all(text.as_bytes()),
            }?;
            stream.flush()
        }
        let _ = match self {
            Self::Stdout => write(io::stdout().lock(), AutoStream::choice(&io::stdout()), text),
            Self::Stderr => write(io::stderr().lock(), AutoStream::choice(&io::stderr()), text),
        };
    }

    /// One line of pinfold's own, which may quote anything.
    pub fn say(self, message: &str) {
        self.print(&format!("{}\n", inert_lines(message)));
    }

    pub fn notice(message: &str) {
        Self::Stderr.print(&format!(
            "{} {}\n",
            styled(NOTABLE, "pinfold:"),
            inert_lines(message)
        ));
    }

    pub fn error(error: &anyhow::Error) {
        Self::Stderr.print(&format!(
            "{} {}\n",
            styled(BAD, "error:"),
            inert_lines(&format!("{error:#}"))
        ));
    }

    pub fn json(document: &impl serde::Serialize) {
        Self::Stdout.print(&(json(document) + "\n"));
    }
}
