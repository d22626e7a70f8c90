//! The user's login to a registry, as `docker login`, `podman login` and `oras login` store it.
//!
//! A repository chooses the registry, so a login is only ever looked up by that registry's own name.

use std::collections::BTreeMap;
use std::io::{ErrorKind, Write};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::{env, fs};

use anyhow::{Context, Result, anyhow, ensure};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde::Deserialize;

use crate::git::program_outside_repository;
use crate::plugin::Reference;
use crate::text;

/// The name under which the logins to Docker Hub are kept.
const DOCKER_HUB: &str = "https://index.docker.io/v1/";

/// `user:password`, in Base64.
#[derive(Clone)]
pub struct Credentials(String);

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct Logins {
    auths: BTreeMap<String, Login>,
    cred_helpers: BTreeMap<String, String>,
    creds_store: Option<String>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Login {
    auth: String,
    #[serde(alias = "Username")]
    username: String,
    #[serde(alias = "Secret")]
    password: String,
}

impl Login {
    fn credentials(&self) -> Option<Credentials> {
        match self.auth.trim() {
            "" if self.password.is_empty() => None,
            "" => Some(Credentials::new(&self.username, &self.password)),
            auth => Some(Credentials(auth.to_owned())),
        }
    }
}

impl Credentials {
    pub fn new(user: &str, password: &str) -> Self {
        Self(STANDARD.encode(format!("{user}:{password}")))
    }

    pub(super) fn header(&self) -> String {
        format!("Basic {}", self.0)
    }

    pub(super) fn stored_for(reference: &Reference) -> Result<Option<Self>> {
        let names = [reference.registry.as_str()].into_iter();
        let names: Vec<_> = names
            .chain(reference.is_on_docker_hub().then_some(DOCKER_HUB))
            .collect();
        for file in files() {
            let found = Logins::read(&file).and_then(|logins| logins.find(&names));
            if let Some(found) =
                found.with_context(|| format!("cannot use the logins in {}", file.display()))?
            {
                return Ok(Some(found));
            }
        }
        Ok(None)
    }
}

fn files() -> impl Iterator<Item = PathBuf> {
    let named = |variable| {
        env::var_os(variable)
            .filter(|value| !value.is_empty())
            .map(PathBuf::from)
    };
    let docker = named("DOCKER_CONFIG").or_else(|| Some(env::home_dir()?.join(".docker")));
    let files = [
        named("REGISTRY_AUTH_FILE"),
        named("XDG_RUNTIME_DIR").map(|directory| directory.join("containers/auth.json")),
        docker.map(|directory| directory.join("config.json")),
    ];
    files.into_iter().flatten()
}

impl Logins {
    fn read(file: &Path) -> Result<Self> {
        let text = match fs::read(file) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(Self::default()),
            bytes => text::decode(&bytes?)?.text,
        };
        // The parser's own message could quote a password.
        serde_json::from_str(&text)
            .map_err(|error| anyhow!("it is damaged near line {}", error.line()))
    }

    fn find(&self, names: &[&str]) -> Result<Option<Credentials>> {
        for name in names {
            let helper = self.cred_helpers.get(*name).or(self.creds_store.as_ref());
            let helper = helper.filter(|helper| !helper.is_empty());
            let helped = helper.map(|helper| ask_helper(helper, name)).transpose()?;
            let mut logins = self.auths.iter().filter(|(key, _)| bare(key) == bare(name));
            let found = helped
                .flatten()
                .or_else(|| logins.find_map(|(_, login)| login.credentials()));
            if found.is_some() {
                return Ok(found);
            }
        }
        Ok(None)
    }
}

/// Older logins are kept under a URL.
fn bare(key: &str) -> &str {
    key.split_once("://")
        .map_or(key, |(_, rest)| rest.split('/').next().unwrap_or(rest))
}

fn ask_helper(helper: &str, registry: &str) -> Result<Option<Credentials>> {
    let name = format!("docker-credential-{helper}");
    let mut child = Command::new(program_outside_repository(&name, &env::current_dir()?))
        .arg("get")
        .current_dir("/")
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()
        .with_context(|| format!("cannot run {name}"))?;
    // One that has gone without reading is judged by its exit code.
    let _ = child
        .stdin
        .take()
        .map(|mut input| input.write_all(registry.as_bytes()));
    let answer = child.wait_with_output()?;
    if !answer.status.success() {
        let complaint = String::from_utf8_lossy(&answer.stdout);
        ensure!(
            complaint.contains("not found"),
            "{name} failed: {}",
            complaint.trim()
        );
        return Ok(None);
    }
    let login: Option<Login> = serde_json::from_slice(&answer.stdout).ok();
    Ok(login
        .with_context(|| format!("{name} gave no valid answer"))?
        .credentials())
}
