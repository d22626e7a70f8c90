//! Stores what a job has produced.

use std::collections::BTreeMap;
use std::io::Read;
use std::path::Path;

use anyhow::{Context, Result, ensure};

use super::{Manifest, VERSION, check, writable_store};
use crate::digest::Digest;
use crate::policy::Standing;
use crate::record::Artifact;
use crate::repo_path::RepoPath;
use crate::text::Mask;
use crate::units::ByteSize;
use crate::view::tree::{Spelling, Tree};
use crate::view::version::{Mode, Version};
use crate::view::walk::{Owner, space_for, walk};
use crate::view::workspace::Workspace;

const MOST_FILES: usize = 100_000;

/// A shorter secret would be found in most files by chance.
const SHORTEST_SECRET: usize = 8;

pub struct Producer<'a> {
    pub directory: &'a Path,
    pub works_in_place: bool,
    pub standing: Standing,
    pub has_grants: bool,
    pub pinned: &'a [RepoPath],
    pub secrets: Vec<&'a str>,
    /// Is told the space that an artifact will take, and may refuse it.
    pub reserve: &'a mut dyn FnMut(u64) -> Result<()>,
}

impl Workspace<'_> {
    /// Nothing if there is no such path.
    pub fn store_artifact(
        &self,
        name: &RepoPath,
        producer: &mut Producer<'_>,
    ) -> Result<Option<Artifact>> {
        let mut tree = Tree::open(
            producer.directory,
            if producer.works_in_place {
                Spelling::Real
            } else {
                Spelling::Encoded
            },
        )?;
        let mut entries = BTreeMap::new();
        let (mut files, mut bytes, mut space) = (0, 0_u64, 0_u64);
        for path in paths_at(name, &mut tree, producer.works_in_place)? {
            // Nothing is read before the guard has seen it.
            if let Some((version, stamp)) = tree.version(&path, |_| Ok(Digest::of("")))? {
                let size = if version.digest().is_some() {
                    stamp.size
                } else {
                    0
                };
                files += u64::from(version != Version::Directory);
                (bytes, space) = (
                    bytes.saturating_add(size),
                    space.saturating_add(space_for(size)),
                );
                entries.insert(path, (version, size));
            }
        }
        if entries.is_empty() {
            return Ok(None);
        }
        let listed = entries
            .iter()
            .map(|(path, (version, _))| (path, version, producer.standing));
        check(
            listed,
            &self.content(),
            producer.pinned,
            (self.checkout, self.dirs),
        )?;
        ensure!(
            ByteSize(space) <= self.most,
            "it is larger than {}; cache.size in config.toml sets that",
            self.most
        );
        (producer.reserve)(space)?;
        let has_secret = Mask::finds(
            producer
                .secrets
                .iter()
                .copied()
                .filter(|secret| secret.len() >= SHORTEST_SECRET),
        )?;
        let blobs = writable_store(self.dirs)?;
        let mut store = |(path, (mut version, size)): (RepoPath, (Version, u64))| {
            let target = if let Version::Symlink { target } = &version {
                target.as_str()
            } else {
                ""
            };
            ensure!(
                !has_secret(&mut [path.as_str(), target].join("\0").as_bytes())?,
                "a name in it holds a secret, which is never stored"
            );
            if let Version::File { digest, mode } = &mut version {
                let mut open = || {
                    tree.open_file(&path)
                        .map(|(file, _)| file.take(size))
                        .with_context(|| format!("cannot read {path}"))
                };
                ensure!(
                    !has_secret(&mut open()?)?,
                    "{path} holds a secret, which is never stored"
                );
                (*digest, *mode) = (blobs.put(open()?)?, Mode::plain(mode.is_executable()));
            }
            Ok((path, version))
        };
        let manifest = Manifest {
            version: VERSION,
            is_trusted: producer.standing == Standing::Trusted,
            is_private: producer.has_grants,
            entries: entries.into_iter().map(&mut store).collect::<Result<_>>()?,
        };
        let digest = blobs.put(serde_json::to_vec(&manifest)?.as_slice())?;
        blobs.make_durable(
            &manifest
                .entries
                .values()
                .filter_map(Version::digest)
                .chain([digest])
                .collect::<Vec<_>>(),
        )?;
        Ok(Some(Artifact {
            name: name.clone(),
            digest,
            files,
            bytes,
        }))
    }
}

fn paths_at(name: &RepoPath, tree: &mut Tree, is_the_users: bool) -> Result<Vec<RepoPath>> {
    let mut paths = vec![Some(name.clone())];
    if tree.metadata(name)?.is_some_and(|found| found.is_dir()) {
        let owner = if is_the_users {
            Owner::User
        } else {
            Owner::Pinfold
        };
        walk(&tree.open_directory(name)?, owner, |inner, _| {
            let inner = match is_the_users {
                true => Some(crate::repo_path::encode(inner)),
                false => String::from_utf8(inner.to_vec()).ok(),
            };
            let has_room = paths.len() <= MOST_FILES;
            paths.extend(has_room.then(|| RepoPath::below(name.as_str(), &inner?)));
            has_room
        })?;
    }
    ensure!(
        paths.len() <= MOST_FILES,
        "it has more than {MOST_FILES} files; pack them into one"
    );
    paths
        .into_iter()
        .collect::<Option<_>>()
        .context("a name in it is not valid UTF-8")
}
