//! Artifacts: files kept by digest, each listed in a manifest that is kept the same way.
//!
//! They pass the guard of a change set when they are stored, and again wherever they are put.

mod collect;
mod merge;
mod place;

use std::collections::{BTreeMap, HashSet};

use anyhow::{Context, Result, bail, ensure};
use serde::{Deserialize, Serialize};

use super::blobs::Blobs;
use super::content::Content;
use super::guard::Guard;
use super::version::{Change, Version};
use crate::digest::Digest;
use crate::dirs::{self, UserDirs};
use crate::git::Checkout;
use crate::policy::Standing;
use crate::record::Artifact;
use crate::repo_path::RepoPath;
use crate::text::list;

pub use collect::Producer;

const VERSION: u32 = 1;

#[derive(Serialize, Deserialize)]
struct Manifest {
    version: u32,
    /// The user had vouched for the job that made it.
    is_trusted: bool,
    /// That job had grants, so the files may hold what others cannot read.
    is_private: bool,
    entries: BTreeMap<RepoPath, Version>,
}

impl Manifest {
    fn read(blobs: &Blobs, digest: Digest) -> Result<Self> {
        let document: serde_json::Value =
            serde_json::from_reader(std::io::BufReader::new(blobs.open(digest)?))?;
        ensure!(
            document["version"].as_u64() <= Some(VERSION.into()),
            "it was written by a newer pinfold; upgrade to use it"
        );
        Ok(serde_json::from_value(document)?)
    }
}

/// `kept` are the digests of manifests. If one cannot be understood, nothing is removed.
pub fn remove_artifacts_but(kept: &[Digest], dirs: &UserDirs) -> Result<()> {
    let (blobs, mut needed) = (store(dirs), HashSet::new());
    for &digest in kept.iter().filter(|digest| blobs.path(**digest).exists()) {
        let files = files_of(&blobs, digest)?.into_iter();
        needed.extend(files.chain([digest]).map(|digest| blobs.path(digest)));
    }
    Ok(dirs::children(&blobs.0)
        .filter(|blob| !needed.contains(blob))
        .try_for_each(std::fs::remove_file)?)
}

pub(super) fn files_of(blobs: &Blobs, manifest: Digest) -> Result<Vec<Digest>> {
    let entries = Manifest::read(blobs, manifest)?.entries;
    Ok(entries.values().filter_map(Version::digest).collect())
}

fn store(dirs: &UserDirs) -> Blobs {
    Blobs(dirs.state.join("artifacts"))
}

pub(super) fn writable_store(dirs: &UserDirs) -> Result<Blobs> {
    let blobs = store(dirs);
    dirs::create_private(&blobs.0).map(|()| blobs)
}

/// The files of some artifacts, laid over each other.
pub struct Bundle {
    blobs: Blobs,
    entries: BTreeMap<RepoPath, Part>,
    pub is_private: bool,
}

/// One path of a bundle. `versions` has several only until they are merged.
struct Part {
    versions: Vec<Version>,
    standing: Standing,
}

impl Bundle {
    pub fn new(dirs: &UserDirs) -> Self {
        Self {
            blobs: store(dirs),
            entries: BTreeMap::new(),
            is_private: false,
        }
    }

    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    pub fn add(&mut self, artifact: &Artifact) -> Result<()> {
        let manifest = Manifest::read(&self.blobs, artifact.digest)
            .with_context(|| format!("cannot read the artifact {}", artifact.name))?;
        self.is_private |= manifest.is_private;
        for (path, version) in manifest.entries {
            let part = self.entries.entry(path).or_insert(Part {
                versions: Vec::new(),
                standing: Standing::Trusted,
            });
            part.versions.push(version);
            if !manifest.is_trusted {
                part.standing = Standing::Unknown;
            }
        }
        Ok(())
    }

    /// The paths for which the artifacts disagree.
    pub fn clashes(&self) -> impl Iterator<Item = &RepoPath> {
        let clashes = |part: &Part| {
            part.versions
                .iter()
                .any(|version| *version != part.versions[0])
        };
        self.entries
            .iter()
            .filter(move |(_, part)| clashes(part))
            .map(|(path, _)| path)
    }

    /// The last version of each path wins.
    fn files(&self) -> impl Iterator<Item = (&RepoPath, &Version, Standing)> {
        self.entries
            .iter()
            .filter_map(|(path, part)| Some((path, part.versions.last()?, part.standing)))
    }
}

/// Fails if a change set with these files would be refused. An execute bit is not held against
/// them: a built program is what an artifact is for.
fn check<'a>(
    files: impl Iterator<Item = (&'a RepoPath, &'a Version, Standing)>,
    content: &Content,
    pinned: &[RepoPath],
    (checkout, dirs): (&Checkout, &UserDirs),
) -> Result<()> {
    let as_change = |(path, version, standing): (&RepoPath, &Version, _)| {
        (
            Change {
                path: path.clone(),
                before: Some(version.clone()),
                after: Some(version.clone()),
                own: false,
            },
            standing,
        )
    };
    let (changes, standings): (Vec<_>, Vec<_>) = files.map(as_change).unzip();
    for standing in [Standing::Trusted, Standing::Unknown]
        .into_iter()
        .filter(|standing| standings.contains(standing))
    {
        let mut guard = Guard::new(
            &changes,
            content.links(&checkout.root)?.iter(),
            content,
            (checkout, dirs, standing),
        )?;
        guard.pin(if standing == Standing::Trusted {
            &[]
        } else {
            pinned
        });
        let judged = changes
            .iter()
            .zip(&standings)
            .filter(|(_, own)| **own == standing);
        let refusals =
            guard.refusals(&judged.map(|(change, _)| change.clone()).collect::<Vec<_>>());
        if !refusals.is_empty() {
            bail!(
                "refused {}",
                list(
                    refusals
                        .iter()
                        .map(|(path, rule)| format!("{path} ({})", rule.reason))
                )
            );
        }
    }
    Ok(())
}
