//! `pinfold serve`.

use std::collections::HashSet;
use std::net::TcpListener;

use anyhow::{Context, Result, ensure};

use super::database::DatabaseArgument;
use super::{Exit, project};
use crate::config::Config;
use crate::dirs::UserDirs;
use crate::repo_path::spelled;
use crate::report::Console;
use crate::sandbox::process;
use crate::server::{self, Repository, Settings, TOKEN};

#[derive(clap::Args)]
pub struct Arguments {
    /// The address and port to listen on; port 0 takes a free one
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:7465")]
    listen: String,
    /// A work tree to watch, or a workflow file in one [default: this repository]
    #[arg(long = "repo", value_name = "[NAME=]DIR", num_args = 1..)]
    repositories: Vec<String>,
    /// An account on the forge whose pushes are not a stranger's
    #[arg(long = "actor", value_name = "NAME", value_delimiter = ',')]
    actors: Vec<String>,
    /// A further host name that the API and the page answer to
    #[arg(long = "host", value_name = "NAME", value_delimiter = ',')]
    hosts: Vec<String>,
    #[command(flatten)]
    database: DatabaseArgument,
}

pub fn serve(arguments: &Arguments) -> Result<Exit> {
    let token = std::env::var(TOKEN).unwrap_or_default().trim().to_owned();
    ensure!(
        !token.is_empty() && token.bytes().all(|byte| byte.is_ascii_graphic()),
        "the server needs a token of printable ASCII; set one, as in {TOKEN}=$(openssl rand -hex 32)"
    );
    let dirs = UserDirs::from_environment()?;
    let config = Config::load(&dirs)?;
    let database = arguments.database.connect_unseen(&dirs, &config)?;
    process::hide_memory();
    let written = match arguments.repositories.is_empty() {
        true => vec![spelled(&project::top()?)],
        false => arguments.repositories.clone(),
    };
    let (mut repositories, mut names) = (Vec::new(), HashSet::new());
    for written in &written {
        let repository =
            Repository::register(written).with_context(|| format!("cannot watch {written}"))?;
        let name = &repository.name;
        ensure!(
            names.insert(name.clone()),
            "two repositories are named {name}; write --repo NAME=DIR"
        );
        Console::notice(&format!(
            "watching {} as {name}",
            repository.checkout.root.display()
        ));
        repositories.push(repository);
    }
    let listener = TcpListener::bind(&arguments.listen).with_context(|| {
        format!(
            "cannot listen on {}; --listen names another address",
            arguments.listen
        )
    })?;
    if !listener.local_addr()?.ip().is_loopback() {
        Console::notice(
            "other machines can reach this address, and nothing is encrypted; put a proxy with TLS in front",
        );
    }
    let settings = Settings {
        actors: arguments.actors.clone(),
        hosts: arguments.hosts.clone(),
        token,
        repositories,
        database,
        dirs,
        config,
    };
    server::serve(listener, settings).map(|()| Exit::SUCCESS)
}
