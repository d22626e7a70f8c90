//! The name of an artifact in an OCI registry: `registry/repository[:tag][@sha256:digest]`.

use std::fmt;
use std::str::FromStr;

use url::Url;

use crate::digest::Digest;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Reference {
    /// A host in lower case, with any port.
    pub registry: String,
    pub repository: String,
    pub tag: Option<String>,
    /// Of the artifact's manifest. It wins over the tag.
    pub digest: Option<Digest>,
}

impl Reference {
    pub const LATEST: &str = "latest";

    pub fn tag_or_latest(&self) -> &str {
        self.tag.as_deref().unwrap_or(Self::LATEST)
    }

    pub fn is_on_docker_hub(&self) -> bool {
        self.registry == "docker.io"
    }

    /// The host that answers for the registry.
    pub fn host(&self) -> &str {
        match self.is_on_docker_hub() {
            true => "registry-1.docker.io",
            false => &self.registry,
        }
    }

    pub fn is_tag(text: &str) -> bool {
        (1..=128).contains(&text.len())
            && !text.starts_with(['.', '-'])
            && text
                .bytes()
                .all(|byte| byte.is_ascii_alphanumeric() || b"_.-".contains(&byte))
    }
}

/// It must be the very host that a URL made of it would lead to.
fn is_registry(text: &str) -> bool {
    let is_qualified = text.contains(['.', ':']) || text == "localhost";
    // A scheme that the parser knows would drop its own default port.
    let spelled = |scheme| {
        let url = Url::parse(&format!("{scheme}://{text}/")).ok()?;
        let port = url.port().map(|port| format!(":{port}"));
        Some(url.host_str()?.to_owned() + &port.unwrap_or_default())
    };
    is_qualified
        && ["https", "http"]
            .map(spelled)
            .contains(&Some(text.to_owned()))
}

fn is_repository(text: &str) -> bool {
    let is_plain = |character: char| character.is_ascii_lowercase() || character.is_ascii_digit();
    let is_part = |part: &str| {
        part.starts_with(is_plain)
            && part.ends_with(is_plain)
            && part
                .chars()
                .all(|character| is_plain(character) || "._-".contains(character))
    };
    text.len() <= 255 && text.split('/').all(is_part)
}

impl FromStr for Reference {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let fault = |what: &str| format!("{what}; write \"registry.example.org/team/plugin:1.0\"");
        let text = text.trim();
        let text = text.strip_prefix("oci://").unwrap_or(text);
        if text.contains("://") {
            return Err(fault("a reference has no scheme"));
        }
        let (text, digest) = match text.split_once("@sha256:") {
            Some((text, digest)) => (text, Some(Digest::try_from(digest.to_owned())?)),
            None => (text, None),
        };
        let (registry, rest) = text
            .split_once('/')
            .map(|(registry, rest)| (registry.to_ascii_lowercase(), rest))
            .filter(|(registry, _)| is_registry(registry))
            .ok_or_else(|| fault("it must start with the registry's host"))?;
        let (repository, tag) = match rest.split_once(':') {
            Some((repository, tag)) => (repository, Some(tag)),
            None => (rest, None),
        };
        if !is_repository(repository) {
            return Err(fault(
                "a repository has lower-case letters, digits, `.`, `_`, `-` and `/`",
            ));
        }
        if !tag.is_none_or(Self::is_tag) {
            return Err(fault(
                "a tag has up to 128 letters, digits, `.`, `_` and `-`",
            ));
        }
        Ok(Self {
            repository: repository.to_owned(),
            tag: tag.map(str::to_owned),
            registry,
            digest,
        })
    }
}

impl fmt::Display for Reference {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}/{}", self.registry, self.repository)?;
        if let Some(tag) = &self.tag {
            write!(formatter, ":{tag}")?;
        }
        self.digest
            .map_or(Ok(()), |digest| write!(formatter, "@sha256:{digest}"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_reference_reads_back_as_it_was_written() {
        let pinned = format!("example.org/a:v1@sha256:{}", Digest::of(""));
        for text in [
            "localhost/a",
            "[::1]:5000/a/b-c:1.0_x",
            "example.org:443/a",
            &pinned,
        ] {
            assert_eq!(text.parse::<Reference>().unwrap().to_string(), text);
        }
    }

    #[test]
    fn no_part_can_pass_for_another() {
        for text in [
            "team/plugin",
            "example.org",
            "example.org@evil.test/a",
            "evil.test#.example.org/a",
            "evil.test\\.example.org/a",
            "0x7f.1/a",
            "example.org/../a",
            "example.org/a?b",
            "example.org/a:../b",
            "example.org/A",
            "example.org/a@sha256:00",
            "https://example.org/a",
        ] {
            assert!(text.parse::<Reference>().is_err(), "{text}");
        }
    }
}
