//! The files of a new plugin project. `host/sdk` links to the SDK's, so that they are in pinfold's own package.

macro_rules! included {
    ($($path:literal),+ $(,)?) => {
        [$(($path, include_str!(concat!("../../sdk/", $path)))),+]
    };
}

const PROJECT: [(&str, &str); 11] = [
    (".gitignore", "/plugin.wasm\n/target\n"),
    ("Cargo.lock", include_str!("../../sdk/template/lock.toml")),
    (
        "Cargo.toml",
        include_str!("../../sdk/template/project.toml"),
    ),
    ("README.md", include_str!("../../sdk/template/README.md")),
    ("cases/clean/before/notes.txt", "Nothing is left to do.\n"),
    (
        "cases/clean/case.toml",
        "[expect]\noutputs = { found = 0 }\n",
    ),
    (
        "cases/found/before/notes.txt",
        "Start here.\nThen FIXME: finish.\n",
    ),
    (
        "cases/found/case.toml",
        include_str!("../../sdk/template/case.toml"),
    ),
    (
        "sdk/Cargo.toml",
        include_str!("../../sdk/template/sdk.toml"),
    ),
    (
        "sdk/macros/Cargo.toml",
        include_str!("../../sdk/template/macros.toml"),
    ),
    ("src/main.rs", include_str!("../../sdk/template/main.rs")),
];

const MACROS: &[(&str, &str)] = &included![
    "macros/docs.rs",
    "macros/handler.rs",
    "macros/input.rs",
    "macros/lib.rs",
    "macros/serde_attributes.rs"
];

const SDK: &[(&str, &str)] = &included![
    "README.md",
    "src/entry.rs",
    "src/error.rs",
    "src/finding.rs",
    "src/handler.rs",
    "src/host/mod.rs",
    "src/host/native.rs",
    "src/host/sandbox.rs",
    "src/http.rs",
    "src/input.rs",
    "src/job.rs",
    "src/lib.rs",
    "src/manifest.rs",
    "src/need.rs",
    "src/testing/case.rs",
    "src/testing/directory.rs",
    "src/testing/keys.rs",
    "src/testing/mod.rs",
    "src/testing/outcome.rs",
    "src/tool.rs",
];

/// Each file's path and text, for a Cargo package called `name`. They include a copy of the SDK,
/// so the project builds whether or not that is published.
///
/// `name` must be a valid name for a package.
pub fn files(name: &str) -> Vec<(String, String)> {
    let project = PROJECT.map(|(path, text)| {
        let text = text.replace("@NAME@", name);
        (
            path.to_owned(),
            text.replace("@SDK_VERSION@", env!("CARGO_PKG_VERSION")),
        )
    });
    let sdk = SDK.iter().chain(MACROS).map(|(path, text)| {
        (
            format!("sdk/{}", path.replace("macros/", "macros/src/")),
            (*text).to_owned(),
        )
    });
    project.into_iter().chain(sdk).collect()
}
