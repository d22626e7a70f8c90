//! Downloading and publishing. Nothing is kept or returned before its digest has been checked.

mod artifact;
mod credentials;
mod http;
mod registry;
mod settings;

use anyhow::{Context, Result, bail, ensure};
use ureq::http::Method;

pub use credentials::Credentials;
pub use http::{Client, Progress};
pub use settings::FetchSettings;

use super::{Cache, Module, Pin, Reference, Source, check_digest};
use crate::digest::Digest;
use artifact::Artifact;
use http::Request;
use registry::{Access, Registry};

/// The host that a download starts at.
pub fn host_of(source: &Source) -> Option<String> {
    match source {
        Source::Url(url, _) => Some(http::host_of(url)),
        Source::Oci(reference, _) => Some(reference.host().to_owned()),
        Source::Path(_) | Source::File(_) => None,
    }
}

/// The pin of a source that needs no download.
pub fn at_hand(source: &Source, locked: Option<Pin>, cache: &Cache) -> Option<Pin> {
    let pin = match source {
        Source::Url(_, sha256) => Pin::of_module(*sha256),
        Source::Oci(reference, _) => locked.filter(|pin| cache.has_receipt(reference, *pin))?,
        Source::Path(_) | Source::File(_) => return None,
    };
    cache.read(pin.sha256).map(|_| pin)
}

/// Brings the module into the cache. With `locked`, no tag is looked at.
pub fn download(
    source: &Source,
    locked: Option<Pin>,
    cache: &Cache,
    client: &Client<'_>,
) -> Result<Pin> {
    let keep = |bytes: Vec<u8>| cache.put(&Module::of(bytes)?);
    match source {
        Source::Url(url, sha256) => {
            let request = Request::new(Method::GET, url.clone()).for_a_module();
            let bytes = client.send(&request)?.into_success()?.body;
            check_digest("the download", *sha256, Digest::of(&bytes))?;
            keep(bytes)?;
            Ok(Pin::of_module(*sha256))
        }
        Source::Oci(reference, sha256) => {
            let registry = Registry::new(client, reference, Access::Pull, None)?;
            let pinned = locked.and_then(|pin| pin.manifest).or(reference.digest);
            let version = pinned.map_or(reference.tag_or_latest().to_owned(), artifact::spelled);
            let manifest = registry.manifest(&version)?;
            let manifest = manifest.with_context(|| {
                format!("the registry has no {}:{version}", reference.repository)
            })?;
            let pin = Pin {
                manifest: Some(Digest::of(&manifest)),
                sha256: artifact::module_in(&manifest)?,
            };
            if let Some(pinned) = pinned {
                check_digest("the registry's manifest", pinned, Digest::of(&manifest))?;
            }
            if let Some(expected) = sha256.or(locked.map(|pin| pin.sha256)) {
                check_digest("the registry's module", expected, pin.sha256)?;
            }
            if cache.read(pin.sha256).is_none() {
                let bytes = registry.blob(pin.sha256)?;
                check_digest("the download", pin.sha256, Digest::of(&bytes))?;
                keep(bytes)?;
            }
            cache.put_receipt(reference, pin)?;
            Ok(pin)
        }
        Source::Path(_) | Source::File(_) => bail!("{source} is no download"),
    }
}

pub struct Publication<'a> {
    pub module: &'a Module,
    pub reference: &'a Reference,
    /// Instead of the stored ones.
    pub credentials: Option<Credentials>,
    pub may_move_tag: bool,
}

/// Returns the digest of the artifact's manifest. The same module always gives the same one.
pub fn publish(publication: Publication<'_>, client: &Client<'_>) -> Result<Digest> {
    let Publication {
        module,
        reference,
        credentials,
        may_move_tag,
    } = publication;
    let registry = Registry::new(client, reference, Access::Push, credentials)?;
    let (artifact, tag) = (Artifact::of(module)?, reference.tag_or_latest());
    let digest = Digest::of(&artifact.manifest);
    if !may_move_tag && tag != Reference::LATEST {
        let held = registry.manifest(tag)?.map(Digest::of);
        ensure!(
            held.is_none_or(|held| held == digest),
            "the tag {tag} already names something else; publish under a new version, or move the tag with --force"
        );
    }
    registry.put_blob(&module.bytes)?;
    registry.put_blob(&artifact.config)?;
    registry.put_manifest(tag, &artifact.manifest)?;
    Ok(digest)
}
