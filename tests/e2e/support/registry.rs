//! A real OCI registry on loopback, with its own storage.

use std::path::PathBuf;
use std::process::Command;

use super::{Started, tools};

pub struct Registry {
    /// With its port.
    pub host: String,
    directory: tempfile::TempDir,
    _process: Started,
}

impl Registry {
    /// Each setting is a key of its configuration, as in `AUTH_HTPASSWD_PATH`.
    pub fn start(settings: &[(&str, &str)]) -> Self {
        let directory = tempfile::tempdir().unwrap();
        let (file, root) = (
            directory.path().join("config.yml"),
            directory.path().display(),
        );
        let configuration = format!(
            "version: 0.1\nstorage:\n  filesystem:\n    rootdirectory: {root}\nhttp:\n  addr: 127.0.0.1:0\n"
        );
        std::fs::write(&file, configuration).unwrap();
        let mut command = Command::new(tools::docker_registry());
        command.arg("serve").arg(file).env_clear();
        command.envs(
            settings
                .iter()
                .map(|(key, value)| (format!("REGISTRY_{key}"), value)),
        );
        let mut process = Started::new(&mut command);
        process.wait_for_output("listening on ");
        let log = process.stderr_so_far();
        let (_, rest) = log.split_once("listening on ").unwrap();
        Self {
            host: rest.split(['"', ',']).next().unwrap().to_owned(),
            directory,
            _process: process,
        }
    }

    pub fn file_of(&self, digest: &str) -> PathBuf {
        let blobs = self
            .directory
            .path()
            .join("docker/registry/v2/blobs/sha256");
        blobs.join(&digest[..2]).join(digest).join("data")
    }
}
