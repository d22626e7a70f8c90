//! `--database`: where a command finds runs, and how it learns the address.

use std::io::{self, Write};
use std::os::unix::process::CommandExt;
use std::process::Command;

use anyhow::{Context, Result};

use super::history;
use crate::config::Config;
use crate::dirs::UserDirs;
use crate::report::Console;
use crate::store::{Address, Database, Records};

const PASSWORD: &str = "PGPASSWORD";
const FROM_INPUT: &str = "-";

#[derive(clap::Args, Default)]
pub struct DatabaseArgument {
    /// Use the workers' PostgreSQL database; `-` reads its URL from standard input
    #[arg(long = "database", value_name = "URL")]
    url: Option<String>,
}

/// The history that a command is about.
pub struct Store {
    records: Box<dyn Records>,
    pub database: Option<Database>,
}

impl std::ops::Deref for Store {
    type Target = dyn Records;

    fn deref(&self) -> &Self::Target {
        &*self.records
    }
}

impl std::ops::DerefMut for Store {
    fn deref_mut(&mut self) -> &mut Self::Target {
        &mut *self.records
    }
}

impl DatabaseArgument {
    pub fn is_given(&self) -> bool {
        self.url.is_some()
    }

    pub fn open(&self, dirs: &UserDirs) -> Result<Store> {
        let Some(address) = self.address()? else {
            return Ok(Store {
                records: Box::new(history::open(dirs)?),
                database: None,
            });
        };
        let database = connect(address, dirs.clone(), &Config::load(dirs)?)?.for_reading()?;
        Ok(Store {
            records: Box::new(database.clone()),
            database: Some(database),
        })
    }

    fn address(&self) -> Result<Option<Address>> {
        let (url, password) = match self.url.clone() {
            None => return Ok(None),
            Some(url) if url == FROM_INPUT => {
                let mut lines = io::stdin().lines();
                let url = lines
                    .next()
                    .context("standard input has no URL for --database")??;
                // Nobody at a terminal expects to be asked for more.
                let password = if super::can_ask() {
                    None
                } else {
                    lines.next().transpose()?
                };
                (url, password.filter(|password| !password.is_empty()))
            }
            Some(url) => (url, None),
        };
        let password = password.or_else(|| std::env::var(PASSWORD).ok());
        Address::parse(&url, password.as_deref()).map(Some)
    }

    /// For a process that runs jobs. Any process of the user's can read its command line, and a
    /// local job gets its variables. So it first replaces itself by one that has the address in neither.
    pub fn connect_unseen(&self, dirs: &UserDirs, config: &Config) -> Result<Option<Database>> {
        let is_of_database = |name: &str, value: &str| {
            name.starts_with("PG")
                || value.contains("postgres://")
                || value.contains("postgresql://")
        };
        let variables = std::env::vars_os();
        let telling: Vec<_> = variables
            .filter(|(name, value)| {
                is_of_database(&name.to_string_lossy(), &value.to_string_lossy())
            })
            .collect();
        let Some(url) = self
            .url
            .as_ref()
            .filter(|url| *url != FROM_INPUT || !telling.is_empty())
        else {
            return self
                .address()?
                .map(|address| connect(address, dirs.clone(), config))
                .transpose();
        };
        let (input, mut writer) = io::pipe()?;
        let mut lines: Vec<_> = match url.as_str() {
            FROM_INPUT => io::stdin()
                .lines()
                .take(if super::can_ask() { 1 } else { 2 })
                .collect::<Result<_, _>>()?,
            _ => vec![url.trim().to_owned()],
        };
        lines.extend(std::env::var(PASSWORD));
        writeln!(writer, "{}", lines.join("\n"))?;
        drop(writer);
        let mut command = Command::new(std::env::current_exe()?);
        for argument in std::env::args_os().skip(1) {
            match argument.to_str() {
                Some(text) if text == url => command.arg(FROM_INPUT),
                Some(text) if text.starts_with("--database=") => command.arg("--database=-"),
                _ => command.arg(argument),
            };
        }
        for (name, _) in telling {
            command.env_remove(name);
        }
        // `-C` is followed again.
        super::STARTED_IN
            .get()
            .map(|directory| command.current_dir(directory));
        Err(command.stdin(input).exec()).context("cannot start pinfold again")
    }
}

fn connect(address: Address, dirs: UserDirs, config: &Config) -> Result<Database> {
    Database::open(address, dirs, config.database.transfer, Console::notice)
}
