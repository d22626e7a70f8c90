//! `pinfold plugin publish`.

use std::io;
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use serde_json::json;

use super::module_file;
use crate::cli::Exit;
use crate::cli::compile::compile_module;
use crate::config::Config;
use crate::dirs::UserDirs;
use crate::plugin::remote::{self, Client, Credentials, Publication};
use crate::plugin::{Module, Reference};
use crate::report::{Console, Transfer};
use crate::sandbox::Engine;
use crate::text::json;

#[derive(clap::Args)]
#[command(allow_missing_positional = true)]
pub struct Arguments {
    /// A file, or a plugin's project [default: plugin.wasm]
    module: Option<PathBuf>,
    /// REGISTRY/NAME[:TAG]; the tag is the manifest's version by default
    reference: Reference,
    /// Move a tag that names another module
    #[arg(long)]
    force: bool,
    /// Log in as this user, and not as `docker login` has stored it
    #[arg(long, value_name = "NAME", requires = "password_stdin")]
    username: Option<String>,
    /// Read that user's password or token from standard input
    #[arg(long, requires = "username")]
    password_stdin: bool,
    /// Print the result as one JSON document
    #[arg(long)]
    json: bool,
}

pub fn publish(arguments: &Arguments) -> Result<Exit> {
    let dirs = UserDirs::from_environment()?;
    let (config, file) = (
        Config::load(&dirs)?,
        module_file(arguments.module.as_deref())?,
    );
    let module = Module::at(&file, config.compile.size)?;
    let reference = tagged(&arguments.reference, &module)?;
    // What cannot run is not published.
    compile_module(
        &file.display().to_string(),
        &module.bytes,
        &config,
        &Engine::of(&dirs)?,
    )?;
    let credentials = match &arguments.username {
        Some(user) => {
            let password = io::read_to_string(io::stdin()).context("cannot read the password")?;
            Some(Credentials::new(
                user,
                password.trim_end_matches(['\r', '\n']),
            ))
        }
        None => None,
    };
    let publication = Publication {
        module: &module,
        reference: &reference,
        may_move_tag: arguments.force,
        credentials,
    };
    let published = {
        let transfer = Transfer::start(&format!("uploading to {reference}"));
        let client = Client::new(&config.fetch, reference.host().to_owned(), &transfer);
        remote::publish(publication, &client)
    };
    let (reference, sha256) = (reference.to_string(), module.digest);
    match published {
        Ok(manifest) if arguments.json => {
            Console::json(&json!({ "reference": reference, "manifest": manifest, "sha256": sha256 }));
        }
        Ok(manifest) => Console::Stdout.say(&format!(
            "published {reference}@sha256:{manifest}\nunder [plugins], it is {{ oci = {}, sha256 = \"{sha256}\" }}",
            json(&reference)
        )),
        Err(error) => {
            Console::error(&error.context(format!("cannot publish {reference}")));
            return Ok(Exit::FAILED);
        }
    }
    Ok(Exit::SUCCESS)
}

fn tagged(reference: &Reference, module: &Module) -> Result<Reference> {
    ensure!(
        reference.digest.is_none(),
        "a digest cannot be chosen; publish under a tag"
    );
    let version = module
        .manifest
        .as_ref()
        .and_then(|manifest| manifest.version.as_ref());
    // A tag cannot hold the `+` of a semantic version.
    let version = version.map(|version| version.replace('+', "_"));
    let tag = reference
        .tag
        .clone()
        .or(version.filter(|version| Reference::is_tag(version)));
    ensure!(
        tag.is_some(),
        "the module has no version that could be its tag; write {reference}:TAG"
    );
    Ok(Reference {
        tag,
        ..reference.clone()
    })
}
