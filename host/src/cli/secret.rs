//! `pinfold secret`. No command prints a value.

use std::io::{self, BufRead, IsTerminal, Read};

use anyhow::{Context, Result, bail, ensure};
use rustix::termios::{LocalModes, OptionalActions, tcgetattr, tcsetattr};
use serde_json::json;

use super::Exit;
use super::project::{self, FileArgument};
use crate::dirs::UserDirs;
use crate::formats::{self, is_variable_name};
use crate::git::Checkout;
use crate::report::Console;
use crate::secrets::Vault;
use crate::units::ByteSize;

/// It must fit in a variable.
const LARGEST: ByteSize = ByteSize(64 << 10);
const INTERRUPT: u8 = 3;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Store a secret for this repository; its value comes from standard input
    Set(Named),
    /// List the names of the secrets that this repository may ask for
    List {
        /// Print the list as one JSON document
        #[arg(long)]
        json: bool,
    },
    /// Remove a secret
    Rm(Named),
}

#[derive(clap::Args)]
pub struct Named {
    /// The variable that jobs get it in
    name: String,
    /// The one that every repository may ask for, and not this repository's own
    #[arg(long)]
    global: bool,
    /// The one for jobs with this target.namespace
    #[arg(long, value_name = "NAME")]
    namespace: Option<String>,
}

impl Named {
    fn key(&self) -> String {
        self.namespace
            .iter()
            .chain([&self.name])
            .cloned()
            .collect::<Vec<_>>()
            .join("/")
    }
}

pub fn secret(command: &Command) -> Result<Exit> {
    let dirs = UserDirs::from_environment()?;
    let checkout = Checkout::at(&FileArgument::default().root()?)?;
    let is_in_a_project = checkout.repository.is_some()
        || formats::find(&project::current_directory()?).is_ok_and(|file| file.is_some());
    let scope = |global: bool| (is_in_a_project && !global).then_some(&checkout);
    let described = |global| {
        if scope(global).is_some() {
            "this repository"
        } else {
            "every repository"
        }
    };
    match command {
        Command::Set(named @ Named { name, global, .. }) => {
            // What follows `=` would be the secret itself.
            let shown = name.split('=').next().unwrap_or_default();
            ensure!(
                is_variable_name(name),
                "`{shown}` must be a variable's name alone: letters, digits and `_`. The value comes from standard input"
            );
            let value = read_value(name)?;
            Vault::update(&dirs, |vault| {
                Ok(vault.of(scope(*global)).insert(named.key(), value))
            })?;
            Console::notice(&format!(
                "{} is set for {}",
                named.key(),
                described(*global)
            ));
        }
        Command::Rm(named @ Named { global, .. }) => {
            let name = &named.key();
            let missing = || {
                format!(
                    "{} has no secret `{name}`; `pinfold secret list` shows them, and --global means a shared one",
                    described(*global)
                )
            };
            Vault::update(&dirs, |vault| {
                vault.of(scope(*global)).remove(name).with_context(missing)
            })?;
        }
        Command::List { json } => {
            let mut vault = Vault::load(&dirs)?;
            let mut names = |checkout, label| {
                vault
                    .of(checkout)
                    .keys()
                    .map(|name| (name.clone(), label))
                    .collect::<Vec<_>>()
            };
            let all = [names(Some(&checkout), "repository"), names(None, "global")].concat();
            match json {
                true => Console::json(
                    &all.iter()
                        .map(|(name, scope)| json!({ "name": name, "scope": scope }))
                        .collect::<Vec<_>>(),
                ),
                false => all
                    .iter()
                    .for_each(|(name, scope)| Console::Stdout.say(&format!("{name:24} {scope}"))),
            }
        }
    }
    Ok(Exit::SUCCESS)
}

/// One final line end is not a part of it.
fn read_value(name: &str) -> Result<String> {
    let (input, mut bytes) = (io::stdin(), Vec::new());
    if input.is_terminal() {
        let before = tcgetattr(&input)?;
        let mut silent = before.clone();
        // Without signals, Ctrl-C cannot leave the terminal silent. It ends the line instead.
        silent.local_modes =
            (silent.local_modes - LocalModes::ECHO - LocalModes::ISIG) | LocalModes::ECHONL;
        silent.special_codes[rustix::termios::SpecialCodeIndex::VEOL] = INTERRUPT;
        tcsetattr(&input, OptionalActions::Now, &silent)?;
        Console::Stderr.print(&format!("The value of {name} (not shown): "));
        let read = input.lock().fill_buf().map(|line| bytes.extend(line));
        tcsetattr(&input, OptionalActions::Now, &before)?;
        read?;
        ensure!(!bytes.contains(&INTERRUPT), "nothing was stored");
    } else {
        input.take(LARGEST.0 + 3).read_to_end(&mut bytes)?;
    }
    let Ok(text) = String::from_utf8(bytes) else {
        bail!("a secret is UTF-8 text; encode it, for one with base64");
    };
    let value = text
        .strip_suffix('\n')
        .map_or(&*text, |line| line.strip_suffix('\r').unwrap_or(line));
    ensure!(
        !value.is_empty(),
        "the value is empty; pipe it in, as in `pinfold secret set {name} < file`"
    );
    ensure!(
        value.len() as u64 <= LARGEST.0 && !value.contains('\0'),
        "a secret has at most {LARGEST}, and no NUL character"
    );
    Ok(value.to_owned())
}
