//! The flags that make a command print a run as one document.

use anyhow::Result;

use crate::dirs::UserDirs;
use crate::record::RunRecord;
use crate::report::{Console, Format};

#[derive(Clone, Copy, clap::Args)]
pub struct Document {
    /// Print the run as one JSON document
    #[arg(long)]
    json: bool,
    /// Print the run and its findings for another program
    #[arg(long, conflicts_with = "json")]
    format: Option<Format>,
}

impl Document {
    fn format(self) -> Option<Format> {
        self.format.or(self.json.then_some(Format::Json))
    }

    pub fn is_wanted(self) -> bool {
        self.format().is_some()
    }

    /// For all that is not the document.
    pub fn console(self) -> Console {
        Console::beside_json(self.is_wanted())
    }

    /// Prints nothing unless a document is wanted.
    pub fn print(self, run: &RunRecord) -> Result<()> {
        if let Some(format) = self.format() {
            Console::Stdout.print(&format.render(run, &UserDirs::from_environment()?));
        }
        Ok(())
    }
}
