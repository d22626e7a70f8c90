//! A path below the jobs' root: relative, with no empty, `.` or `..` part.
//!
//! File names are bytes, but WASI and JSON take only UTF-8. So a byte that is not valid UTF-8 is
//! held as the private-use character U+EF00 plus its value. Views use that spelling; the work tree
//! and git get the real bytes back.

use std::borrow::{Borrow, Cow};
use std::collections::BTreeMap;
use std::ffi::OsString;
use std::fmt;
use std::ops::RangeInclusive;
use std::os::unix::ffi::OsStringExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::text::inert;

const STAND_INS: RangeInclusive<char> = '\u{ef80}'..='\u{efff}';

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub struct RepoPath(Arc<str>);

/// The UTF-8 spelling of any bytes.
pub fn encode(bytes: &[u8]) -> String {
    let stand_in = |byte: &u8| char::from_u32(0xef00 + u32::from(*byte));
    let mut text = String::with_capacity(bytes.len());
    for chunk in bytes.utf8_chunks() {
        for character in chunk.valid().chars() {
            if STAND_INS.contains(&character) {
                text.extend(character.to_string().as_bytes().iter().filter_map(stand_in));
            } else {
                text.push(character);
            }
        }
        text.extend(chunk.invalid().iter().filter_map(stand_in));
    }
    text
}

/// The bytes that [`encode`] spelled as `text`.
pub fn decode(text: &str) -> Cow<'_, [u8]> {
    if text.is_ascii() {
        return Cow::Borrowed(text.as_bytes());
    }
    let mut bytes = Vec::with_capacity(text.len());
    for character in text.chars() {
        if STAND_INS.contains(&character) {
            bytes.push(character as u8);
        } else {
            bytes.extend(character.encode_utf8(&mut [0; 4]).bytes());
        }
    }
    Cow::Owned(bytes)
}

/// Any path as [`encode`] spells it.
pub fn spelled(path: &Path) -> String {
    encode(path.as_os_str().as_encoded_bytes())
}

/// The path that [`spelled`] gave `text` for.
pub fn real_path(text: &str) -> PathBuf {
    OsString::from_vec(decode(text).into_owned()).into()
}

impl RepoPath {
    pub fn from_bytes(bytes: &[u8]) -> Option<Self> {
        match str::from_utf8(bytes) {
            Ok(text) if text.is_ascii() => Self::from_canonical(text),
            _ => Self::from_canonical(&encode(bytes)),
        }
    }

    /// Refuses stand-ins that spell valid UTF-8, which would be a second name for a path and a way
    /// around the checks on the first.
    pub fn from_encoded(text: &str) -> Option<Self> {
        Self::from_canonical(text).filter(|_| text.is_ascii() || encode(&decode(text)) == text)
    }

    /// Also takes `./a`, `a//b` and `a/`, as people write them.
    pub fn from_written(text: &str) -> Option<Self> {
        let parts: Vec<_> = text
            .split('/')
            .filter(|part| !matches!(*part, "" | "."))
            .collect();
        Self::from_bytes(parts.join("/").as_bytes()).filter(|_| !text.starts_with('/'))
    }

    /// `directory` is empty for the root.
    pub fn below(directory: &str, name: &str) -> Option<Self> {
        Self::from_encoded(format!("{directory}/{name}").trim_start_matches('/'))
    }

    fn from_canonical(text: &str) -> Option<Self> {
        let is_plain = |part: &[u8]| !matches!(part, b"" | b"." | b"..");
        let mut parts = text.as_bytes().split(|byte| *byte == b'/');
        (parts.all(is_plain) && memchr::memchr(0, text.as_bytes()).is_none())
            .then(|| Self(text.into()))
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    pub fn to_os_string(&self) -> OsString {
        OsString::from_vec(decode(&self.0).into_owned())
    }

    pub fn name(&self) -> &str {
        &self.0[self.last_slash().map_or(0, |slash| slash + 1)..]
    }

    fn last_slash(&self) -> Option<usize> {
        self.0.bytes().rposition(|byte| byte == b'/')
    }

    /// The directory that holds this path; empty for the root.
    pub fn directory(&self) -> &str {
        &self.0[..self.last_slash().unwrap_or(0)]
    }

    /// The directories above this path, outermost first, without the root.
    pub fn ancestors(&self) -> impl DoubleEndedIterator<Item = &str> {
        self.0.match_indices('/').map(|(end, _)| &self.0[..end])
    }

    pub fn parents(&self) -> impl DoubleEndedIterator<Item = Self> {
        self.ancestors().map(|ancestor| Self(ancestor.into()))
    }

    /// Whether this is `other` or lies below it.
    pub fn is_within(&self, other: &Self) -> bool {
        let rest = self.0.strip_prefix(other.as_str());
        rest.is_some_and(|rest| rest.is_empty() || rest.starts_with('/'))
    }

    /// This path as seen from `directory`, if it lies below it.
    pub fn relative_to(&self, directory: &Self) -> Option<Self> {
        Some(Self(
            self.0
                .strip_prefix(directory.as_str())?
                .strip_prefix('/')?
                .into(),
        ))
    }

    /// The keys of `map` that are this path or lie below it.
    pub fn subtree_of<'a, V>(&self, map: &'a BTreeMap<Self, V>) -> impl Iterator<Item = &'a Self> {
        let later = map.range::<Self, _>(self..).map(|(path, _)| path);
        later
            .take_while(|path| path.0.starts_with(self.as_str()))
            .filter(|path| path.is_within(self))
    }
}

impl Borrow<str> for RepoPath {
    fn borrow(&self) -> &str {
        &self.0
    }
}

/// Safe for a terminal.
impl fmt::Display for RepoPath {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&inert(&String::from_utf8_lossy(&decode(&self.0))))
    }
}

impl TryFrom<String> for RepoPath {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        Self::from_encoded(&text).ok_or("not a path inside a repository")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn paths_that_leave_the_root_are_refused() {
        for text in ["", "/etc", "../x", "a/../../x", "a\0b", "."] {
            assert_eq!(RepoPath::from_written(text), None, "{text:?}");
        }
        assert_eq!(RepoPath::from_written("./a//b/").unwrap().as_str(), "a/b");
    }

    #[test]
    fn stand_ins_cannot_spell_a_second_name() {
        // The bytes of a zero-width joiner, which some file systems ignore.
        assert_eq!(RepoPath::from_encoded(".g\u{efe2}\u{ef80}\u{ef8d}it"), None);
        assert!(RepoPath::from_encoded("caf\u{efe9}").is_some());
    }

    proptest::proptest! {
        #[test]
        fn any_bytes_survive_encoding(bytes: Vec<u8>, text in "[a\u{ef80}-\u{efff}]{0,4}") {
            let bytes = [text.as_bytes(), &bytes].concat();
            assert_eq!(decode(&encode(&bytes)), bytes);
        }
    }
}
