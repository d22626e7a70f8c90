//! A module as an OCI artifact: an image manifest with a Wasm config and one layer.

use std::collections::BTreeMap;

use anyhow::{Context, Result, anyhow, bail, ensure};
use serde::Deserialize;
use serde_json::{Value, json};
use wasmparser::{Parser, Payload};

use crate::digest::Digest;
use crate::plugin::{Module, parse_digest};
use crate::text::list;

pub const MANIFEST_TYPE: &str = "application/vnd.oci.image.manifest.v1+json";
const CONFIG_TYPE: &str = "application/vnd.wasm.config.v0+json";
/// pinfold writes the first. Other tools have used the rest.
const LAYER_TYPES: [&str; 3] = [
    "application/wasm",
    "application/vnd.wasm.content.layer.v1+wasm",
    "application/vnd.module.wasm.content.layer.v1+wasm",
];
const TITLE: &str = "org.opencontainers.image.title";

pub struct Artifact {
    pub manifest: Vec<u8>,
    pub config: Vec<u8>,
}

pub fn spelled(digest: Digest) -> String {
    format!("sha256:{digest}")
}

impl Artifact {
    pub fn of(module: &Module) -> Result<Self> {
        let mut config = json!({
            // A real time would give each publication a new digest.
            "created": "1970-01-01T00:00:00Z",
            "architecture": "wasm",
            "os": if module.is_component() { "wasip2" } else { "wasip1" },
            "layerDigests": [spelled(module.digest)],
        });
        if module.is_component() {
            config["component"] = interfaces_of(&module.bytes)?;
        }
        let config = serde_json::to_vec(&config)?;
        let descriptor = |kind: &str, bytes: &[u8]| json!({ "mediaType": kind, "digest": spelled(Digest::of(bytes)), "size": bytes.len() });
        let mut layer = descriptor(LAYER_TYPES[0], &module.bytes);
        layer["annotations"] = json!({ TITLE: "plugin.wasm" });
        let about = module.manifest.iter().flat_map(|manifest| {
            [
                (TITLE, &manifest.name),
                ("org.opencontainers.image.version", &manifest.version),
                (
                    "org.opencontainers.image.description",
                    &manifest.description,
                ),
            ]
        });
        let about = about.filter_map(|(key, value)| Some((key, value.as_ref()?)));
        let manifest = serde_json::to_vec(&json!({
            "schemaVersion": 2,
            "mediaType": MANIFEST_TYPE,
            "config": descriptor(CONFIG_TYPE, &config),
            "layers": [layer],
            "annotations": BTreeMap::from_iter(about),
        }))?;
        Ok(Self { manifest, config })
    }
}

fn interfaces_of(component: &[u8]) -> Result<Value> {
    let (mut imports, mut exports, mut depth) = (Vec::new(), Vec::new(), 0);
    for payload in Parser::new(0).parse_all(component) {
        match payload? {
            Payload::Version { .. } => depth += 1,
            Payload::End(_) => depth -= 1,
            Payload::ComponentImportSection(section) if depth == 1 => {
                for import in section {
                    imports.push(import?.name.name);
                }
            }
            Payload::ComponentExportSection(section) if depth == 1 => {
                for export in section {
                    exports.push(export?.name.name);
                }
            }
            _ => {}
        }
    }
    Ok(json!({ "imports": imports, "exports": exports }))
}

#[derive(Deserialize)]
struct ImageManifest {
    #[serde(default)]
    layers: Vec<Layer>,
    manifests: Option<Value>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Layer {
    media_type: String,
    digest: String,
    #[serde(default)]
    annotations: BTreeMap<String, String>,
}

impl Layer {
    /// A tool that pushes any file gives it a type of its own, and its name.
    fn is_module(&self) -> bool {
        LAYER_TYPES.contains(&self.media_type.as_str())
            || self
                .annotations
                .get(TITLE)
                .is_some_and(|name| name.ends_with(".wasm"))
    }
}

/// The digest of the one module that `manifest` lists.
pub fn module_in(manifest: &[u8]) -> Result<Digest> {
    let ImageManifest { layers, manifests } =
        serde_json::from_slice(manifest).context("the registry's answer is not an OCI manifest")?;
    ensure!(
        manifests.is_none(),
        "it is an index of several artifacts; name one of them with @sha256:…"
    );
    match Vec::from_iter(layers.iter().filter(|layer| layer.is_module()))[..] {
        [layer] => parse_digest(&layer.digest)
            .map_err(|help| anyhow!("its layer's digest is not SHA-256: {help}")),
        [] => bail!(
            "it is not a WebAssembly artifact: no layer is {}, among: {}",
            LAYER_TYPES[0],
            list(layers.iter().map(|layer| &layer.media_type))
        ),
        _ => bail!("it has several modules, and a plugin is one"),
    }
}
