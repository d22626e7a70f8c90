//! The files that one workflow is read from. Their texts are joined, so that one span tells both
//! the file and the place in it.

use std::fs::{self, File};
use std::io::{ErrorKind, Read};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

use super::node::Node;
use super::{toml_tree, yaml_tree};
use crate::policy::is_named_like_a_secret;
use crate::units::ByteSize;
use crate::workflow::{Problems, SourceFile, Span};
use crate::{dirs, text};

const LARGEST: ByteSize = ByteSize(16 << 20);
const MOST_FILES: usize = 100;

pub struct Sources<'a> {
    pub source: SourceFile,
    pub problems: &'a Problems,
    /// No further file may lie outside it.
    pub base: PathBuf,
    /// The first file, from the base.
    pub main: PathBuf,
    count: usize,
}

pub fn bytes_of(file: File) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    file.take(LARGEST.0 + 1).read_to_end(&mut bytes)?;
    ensure!(
        bytes.len() as u64 <= LARGEST.0,
        "it is larger than the limit of {LARGEST}"
    );
    Ok(bytes)
}

impl<'a> Sources<'a> {
    /// The base is the root, or for a file elsewhere, its own directory.
    pub fn new(path: &Path, name: String, root: &Path, problems: &'a Problems) -> Self {
        let directory = dirs::resolve(path.parent().unwrap_or(path));
        let root = dirs::resolve(root);
        let (base, within) = match directory.strip_prefix(&root) {
            Ok(within) => (root.clone(), within),
            Err(_) => (directory.clone(), Path::new("")),
        };
        let main = within.join(path.file_name().unwrap_or_default());
        Self {
            source: SourceFile::new(name),
            problems,
            base,
            main,
            count: 0,
        }
    }

    /// Returns where its text is.
    pub fn add(&mut self, name: String, bytes: &[u8]) -> Result<Span> {
        self.count += 1;
        ensure!(
            self.count <= MOST_FILES && (self.source.text.len() + bytes.len()) as u64 <= LARGEST.0,
            "a workflow is at most {MOST_FILES} files, of {LARGEST} together"
        );
        let decoded = text::decode(bytes)?;
        let span = self.source.append(name, &decoded.text);
        if decoded.guessed {
            let first = span.start
                + decoded
                    .text
                    .find(|character: char| !character.is_ascii())
                    .unwrap_or(0);
            let message = "the file is not UTF-8, and was read as Windows-1252";
            self.problems
                .warning(&(first..first + 1), message, "save it as UTF-8");
        }
        Ok(span)
    }

    /// The syntax goes by the ending of `path`. Returns nothing after an error.
    pub fn parse(&self, path: &Path, span: &Span) -> Option<Node> {
        let (text, own) = (&self.source.text[span.clone()], Problems::default());
        let tree = match path
            .extension()
            .unwrap_or_default()
            .to_ascii_lowercase()
            .to_str()
        {
            Some("yml" | "yaml") => yaml_tree::parse(text, "YAML", &own),
            Some("json" | "jsonc") => {
                yaml_tree::parse(&yaml_tree::without_comments(text), "JSON", &own)
            }
            _ => toml_tree::parse(text, &own),
        };
        self.problems.absorb(own, span.start);
        tree.map(|tree| tree.shifted(span.start))
    }

    /// Nothing if there is no such file.
    pub fn open(&self, path: &Path) -> Result<Option<File>> {
        let outside = "it is outside the repository";
        let path = path.strip_prefix(&self.base).unwrap_or(path);
        let file = match dirs::open_regular_below(&self.base, path) {
            Err(error)
                if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) =>
            {
                return Ok(None);
            }
            // This is how cap-std refuses a way out.
            Err(error)
                if error.raw_os_error().is_none()
                    && error.kind() == ErrorKind::PermissionDenied =>
            {
                anyhow::bail!(outside)
            }
            file => file?,
        };
        // What is read here can end up in a job's script.
        let real = fs::canonicalize(self.base.join(path))?;
        let real = real.strip_prefix(&self.base).ok().context(outside)?;
        ensure!(
            !is_named_like_a_secret(&real.to_string_lossy())
                && !real.iter().any(|part| part.eq_ignore_ascii_case(".git")),
            "it is git's own, or named like a secret"
        );
        Ok(Some(file))
    }

    /// Takes in a further file, which the text at `mention` names. Nothing if it is missing or refused.
    pub fn include(&mut self, path: &Path, mention: &Span) -> Option<Span> {
        let name = path
            .strip_prefix(&self.base)
            .unwrap_or(path)
            .display()
            .to_string();
        let added = self.open(path).and_then(|file| {
            file.map(|file| self.add(name.clone(), &bytes_of(file)?))
                .transpose()
        });
        let report = |error: anyhow::Error| {
            let help = "a workflow takes in only ordinary files of its own repository";
            self.problems
                .error(mention, format!("cannot read {name}: {error:#}"), help);
        };
        added.map_err(report).ok()?
    }

    pub fn load(&mut self, path: &Path, mention: &Span) -> Option<Node> {
        let span = self.include(path, mention)?;
        let tree = self.parse(path, &span)?;
        if !tree.is_table() {
            self.problems.error(
                &tree.span,
                "this file is no table of keys",
                "write `key: value`",
            );
        }
        Some(tree)
    }

    pub fn has(&self, path: &Path) -> bool {
        self.base.join(path).symlink_metadata().is_ok()
    }
}
