//! File type tags, with the names and the order of evidence of pre-commit's `identify`.
//!
//! The mode decides first, then the name. Only where they leave a question open is the start of
//! the file read: for the shebang of an executable, and to tell text from binary.

mod shebang;
mod table;

use std::cell::OnceCell;
use std::collections::{BTreeSet, HashMap};
use std::sync::LazyLock;

use crate::checks::facts::Mode;
use crate::checks::text;

/// How many bytes from the start of a file its type can depend on.
pub const HEAD_LENGTH: usize = 1024;

/// Tags with spaces between them.
type Tags = &'static str;

type Index = LazyLock<HashMap<&'static str, Tags>>;

static BY_NAME: Index = LazyLock::new(|| table::NAMES.entries().collect());
static BY_EXTENSION: Index = LazyLock::new(|| table::EXTENSIONS.entries().collect());

/// The tags of one entry. Make one for each path and put every question to it, so that the file is
/// read once at most.
pub struct FileType<'a> {
    path: &'a str,
    mode: Mode,
    read_head: Box<dyn Fn() -> Vec<u8> + 'a>,
    head: OnceCell<Vec<u8>>,
    /// From the whole name, and from the extension.
    named: OnceCell<[Tags; 2]>,
}

impl<'a> FileType<'a> {
    /// `read_head` returns the first [`HEAD_LENGTH`] bytes of the file, or more. It is called only
    /// if a question needs it, and never for a symlink or submodule.
    pub fn new(path: &'a str, mode: Mode, read_head: impl Fn() -> Vec<u8> + 'a) -> Self {
        Self {
            path,
            mode,
            read_head: Box::new(read_head),
            head: OnceCell::new(),
            named: OnceCell::new(),
        }
    }

    /// Whether the entry has this tag.
    pub fn has(&self, tag: &str) -> bool {
        match (self.mode, tag) {
            (Mode::Symlink, _) => tag == "symlink",
            (Mode::Submodule, _) => tag == "directory",
            (_, "file") => true,
            (_, "symlink" | "directory" | "socket") => false,
            (mode, "executable") => mode == Mode::Executable,
            (mode, "non-executable") => mode == Mode::File,
            (_, "text") => self.is_text(),
            (_, "binary") => !self.is_text(),
            _ => self.format_tags().any(|own| own == tag),
        }
    }

    /// All of its tags.
    pub fn tags(&self) -> BTreeSet<&'static str> {
        let is_regular = self.has("file");
        let formats = is_regular.then(|| self.format_tags()).into_iter().flatten();
        table::GENERAL
            .into_iter()
            .filter(|tag| self.has(tag))
            .chain(formats)
            .collect()
    }

    pub(crate) fn path(&self) -> &str {
        self.path
    }

    fn head(&self) -> &[u8] {
        let head = self.head.get_or_init(&self.read_head);
        &head[..head.len().min(HEAD_LENGTH)]
    }

    fn named(&self) -> [Tags; 2] {
        *self.named.get_or_init(|| {
            let name = text::file_name(self.path);
            // A known name counts as any dotted part too, as in `Dockerfile.dev`.
            let by_name = [name]
                .into_iter()
                .chain(name.split('.'))
                .find_map(|part| BY_NAME.get(part));
            let by_extension =
                text::extension(name).and_then(|own| BY_EXTENSION.get(&*own.to_lowercase()));
            [by_name, by_extension].map(|tags| tags.copied().unwrap_or_default())
        })
    }

    fn format_tags(&self) -> impl Iterator<Item = &'static str> {
        let tags = match self.named() {
            ["", ""] if self.mode == Mode::Executable => [shebang::tags(self.head()), ""],
            named => named,
        };
        tags.into_iter()
            .flat_map(str::split_ascii_whitespace)
            .filter(|tag| !matches!(*tag, "text" | "binary"))
    }

    fn is_text(&self) -> bool {
        match self.named() {
            [_, by_extension] if by_extension.starts_with("binary") => false,
            ["", tags]
                if tags.is_empty()
                    || table::TEXT_OR_BINARY
                        .iter()
                        .any(|first| tags.starts_with(first)) =>
            {
                !self.head().iter().copied().any(text::is_binary_byte)
            }
            _ => true,
        }
    }
}

/// Every tag that a workflow's `types` may name.
pub fn known_tags() -> BTreeSet<&'static str> {
    let entries = [table::NAMES, table::EXTENSIONS, table::INTERPRETERS]
        .into_iter()
        .flat_map(table::Table::entries);
    entries
        .flat_map(|(_, tags)| tags.split(' '))
        .chain(table::GENERAL)
        .collect()
}
