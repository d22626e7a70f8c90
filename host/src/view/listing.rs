//! A tree of files as it travels: each path with the digest of its bytes.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use serde::{Deserialize, Serialize};

use super::content::{Content, Entry, Source};
use super::depot::Depot;
use super::mirror::{Mirror, Supply};
use super::reader::{Item, Reader};
use super::tree::{Spelling, Tree, digest_of};
use super::version::{Mode, Version};
use super::walk::{Owner, walk};
use crate::digest::Digest;
use crate::policy::fold;
use crate::record::Handed;
use crate::repo_path::{RepoPath, real_path};
use crate::units::ByteSize;

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Listing(BTreeMap<RepoPath, Listed>);

#[derive(Clone, Serialize, Deserialize)]
struct Listed {
    version: Version,
    is_tracked: bool,
}

impl Listing {
    /// Reads every file of `content`, and keeps none.
    pub fn of(content: &Content, root: &Path, most: ByteSize) -> Result<Self> {
        let (mut reader, mut listing, mut total) =
            (Reader::new(content, root)?, Self::default(), 0);
        reader.prepare(content.paths())?;
        for path in content.paths() {
            let measure = |file: File| {
                total += file.metadata()?.len();
                digest_of(file)
            };
            match reader
                .read(path)
                .and_then(|item| item.into_version(measure))
            {
                Ok(version) => listing.insert(path.clone(), version, content.is_tracked(path)),
                // As in a view, what the user has just deleted, or cannot read, is not shown.
                Err(error)
                    if matches!(
                        error.kind(),
                        ErrorKind::NotFound | ErrorKind::PermissionDenied
                    ) => {}
                Err(error) => return Err(error).with_context(|| format!("cannot read {path}")),
            }
            ensure!(
                total <= most.0,
                "the files come to more than {most}; ignore the large ones, or raise database.transfer in config.toml"
            );
        }
        Ok(listing)
    }

    /// The ignored files that a job has left, which go into the depot. Nothing if they exceed `most`.
    pub fn of_handed(handed: &Handed, depot: &Depot, most: ByteSize) -> Result<Option<Self>> {
        let directory = real_path(&String::from(handed.clone())).join("tree");
        let mut tree = Tree::open(&directory, Spelling::Encoded)?;
        let (mut paths, mut total, mut listing) = (Vec::new(), 0, Self::default());
        walk(tree.root(), Owner::Pinfold, |name, found| {
            paths.extend(str::from_utf8(name).ok().and_then(RepoPath::from_encoded));
            total += found.len();
            total <= most.0
        })?;
        if total > most.0 {
            return Ok(None);
        }
        for path in paths.into_iter().filter(|path| !is_of_git(path)) {
            match tree.version(&path, |file| depot.0.put(file))? {
                None | Some((Version::Special, _)) => {}
                Some((version, _)) => listing.insert(path, version, false),
            }
        }
        Ok(Some(listing))
    }

    fn insert(&mut self, path: RepoPath, version: Version, is_tracked: bool) {
        self.0.insert(
            path,
            Listed {
                version,
                is_tracked,
            },
        );
    }

    pub fn add_file(&mut self, path: RepoPath, digest: Digest) {
        let mode = Mode::plain(false);
        self.insert(path, Version::File { digest, mode }, false);
    }

    fn is_in_the_way_of(&self, path: &RepoPath) -> bool {
        let is_no_directory = |listed: &Listed| listed.version != Version::Directory;
        (path.ancestors()).any(|above| self.0.get(above).is_some_and(is_no_directory))
    }

    /// With the files of `other` over its own.
    pub fn under(mut self, other: &Self) -> Self {
        for (path, Listed { version, .. }) in &other.0 {
            let is_tracked = self.0.get(path).is_some_and(|own| own.is_tracked);
            if !self.is_in_the_way_of(path) {
                self.insert(path.clone(), version.clone(), is_tracked);
            }
        }
        self
    }

    pub fn files(&self) -> impl Iterator<Item = (Digest, &RepoPath)> {
        (self.0.iter()).filter_map(|(path, listed)| Some((listed.version.digest()?, path)))
    }

    pub fn digests(&self) -> impl Iterator<Item = Digest> {
        self.files().map(|(digest, _)| digest)
    }

    /// The files and links that git tracks.
    pub fn tracked(&self) -> impl Iterator<Item = &RepoPath> {
        let is_wanted = |listed: &Listed| listed.is_tracked && listed.version != Version::Directory;
        (self.0.iter()).filter_map(move |(path, listed)| is_wanted(listed).then_some(path))
    }

    /// Its files must be in the depot.
    pub fn content(&self, depot: &Depot) -> Result<Content> {
        let mut content = Content::empty();
        for (path, listed) in &self.0 {
            if is_of_git(path) || listed.version == Version::Special || self.is_in_the_way_of(path)
            {
                bail!("{path} cannot be among a repository's files");
            }
            let source = Source::Accepted {
                version: listed.version.clone(),
                blobs: depot.0.clone(),
                staged_as: None,
            };
            let is_tracked = listed.is_tracked;
            (content.entries).insert(path.clone(), Entry { source, is_tracked });
        }
        Ok(content)
    }

    /// Makes `directory/tree` hold just these files, by changing what differs.
    pub fn lay_out(&self, directory: &Path, depot: &Depot) -> Result<()> {
        let mut mirror = Mirror::open(directory.to_owned(), PathBuf::new())?;
        let supply = Supply {
            root: &depot.0.0,
            most: ByteSize(u64::MAX),
            is_cancelled: &|| false,
        };
        mirror.sync(&self.content(depot)?, &supply)?;
        mirror.save()
    }
}

fn is_of_git(path: &RepoPath) -> bool {
    path.as_str().split('/').any(|name| fold(name) == ".git")
}

impl Reader<'_> {
    pub fn regular_file(&mut self, path: &RepoPath) -> io::Result<File> {
        match self.read(path)? {
            Item::File { file, .. } => Ok(file),
            _ => Err(io::Error::other("it is no longer a file")),
        }
    }
}
