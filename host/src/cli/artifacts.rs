//! `pinfold artifacts`.

use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use serde_json::json;

use super::Exit;
use super::database::DatabaseArgument;
use super::history::{LAST, load};
use crate::dirs::UserDirs;
use crate::record::{Artifact, JobRecord};
use crate::repo_path::RepoPath;
use crate::report::Console;
use crate::text::{count, list};
use crate::view::Bundle;

#[derive(clap::Args)]
pub struct Arguments {
    /// An id, the start of one, or `last`
    #[arg(default_value = LAST)]
    run: String,
    /// Only the artifacts with these names
    #[arg(value_name = "NAME")]
    names: Vec<String>,
    /// Only those of this job
    #[arg(long, value_name = "JOB")]
    job: Option<String>,
    /// Write their files below this directory; nothing there is replaced
    #[arg(short = 'o', long, value_name = "DIR", alias = "output")]
    extract: Option<PathBuf>,
    /// Print the list as one JSON document
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    database: DatabaseArgument,
}

pub fn artifacts(arguments: &Arguments) -> Result<Exit> {
    let dirs = UserDirs::from_environment()?;
    let (store, run) = load(&arguments.database, &arguments.run)?;
    let jobs = run.jobs.iter().filter(|job| {
        arguments
            .job
            .as_ref()
            .is_none_or(|name| job.name.as_str() == name)
    });
    ensure!(
        arguments.job.is_none() || jobs.clone().next().is_some(),
        "run {} has no such job; its jobs are: {}",
        run.header.id,
        list(run.jobs.iter().map(|job| &job.name))
    );
    let mut found: Vec<_> = jobs
        .flat_map(|job| {
            job.details
                .artifacts
                .iter()
                .map(move |artifact| (job, artifact))
        })
        .collect();
    let is_named = |artifact: &Artifact, name: &String| {
        RepoPath::from_written(name).as_ref() == Some(&artifact.name)
    };
    for name in &arguments.names {
        let is_there = found.iter().any(|(_, artifact)| is_named(artifact, name));
        ensure!(
            is_there,
            "run {0} has no artifact `{name}`; `pinfold artifacts {0}` lists them",
            run.header.id
        );
    }
    found.retain(|(_, artifact)| {
        arguments.names.is_empty() || arguments.names.iter().any(|name| is_named(artifact, name))
    });
    if let Some(directory) = &arguments.extract {
        let mut bundle = Bundle::new(store.dirs());
        found.iter().try_for_each(|(_, artifact)| {
            store
                .fetch_artifact(artifact)
                .and_then(|()| bundle.add(artifact))
        })?;
        ensure!(
            bundle.clashes().next().is_none(),
            "several jobs made different versions of {}; choose one with --job",
            list(bundle.clashes())
        );
        bundle
            .extract(directory, &dirs)
            .with_context(|| format!("cannot extract to {}", directory.display()))?;
    }
    if arguments.json {
        let describe = |(
            job,
            Artifact {
                name,
                digest,
                files,
                bytes,
            },
        ): &(&JobRecord, &Artifact)| {
            json!({ "name": name, "job": job.name, "digest": digest, "files": files, "bytes": bytes })
        };
        Console::json(
            &json!({ "id": run.header.id, "artifacts": found.iter().map(describe).collect::<Vec<_>>() }),
        );
    } else if found.is_empty() {
        Console::notice(&format!("run {} has no artifacts", run.header.id));
    }
    for (
        job,
        Artifact {
            name, files, bytes, ..
        },
    ) in found.iter().filter(|_| !arguments.json)
    {
        Console::Stdout.say(&format!(
            "{name}  from {}  {}, {}",
            job.name,
            count(*files as usize, "file"),
            count(*bytes as usize, "byte")
        ));
    }
    Ok(Exit::SUCCESS)
}
