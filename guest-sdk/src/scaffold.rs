//! The files of a new plugin project.

/// The line of `lib.rs`, in either crate, from which on it serves only this module.
const OWN_PART: &str = "\n#[cfg(feature = \"scaffold\")]";

macro_rules! included {
    ($($path:literal),+ $(,)?) => {
        [$(($path, include_str!(concat!("../", $path)))),+]
    };
}

const PROJECT: [(&str, &str); 11] = [
    (".gitignore", "/plugin.wasm\n/target\n"),
    ("Cargo.lock", include_str!("../template/lock.toml")),
    ("Cargo.toml", include_str!("../template/project.toml")),
    ("README.md", include_str!("../template/README.md")),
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
        include_str!("../template/case.toml"),
    ),
    ("sdk/Cargo.toml", include_str!("../template/sdk.toml")),
    (
        "sdk/macros/Cargo.toml",
        include_str!("../template/macros.toml"),
    ),
    ("src/main.rs", include_str!("../template/main.rs")),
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

/// Each file's path and text, for a Cargo package called `name`. They include a copy of this crate,
/// so the project builds whether or not that is published.
///
/// `name` must be a valid name for a package.
///
/// ```
/// let files = pinfold_guest::scaffold::files("tidy");
/// assert!(files.iter().any(|(path, text)| path == "Cargo.toml" && text.contains("name = \"tidy\"")));
/// ```
pub fn files(name: &str) -> Vec<(String, String)> {
    let project = PROJECT.map(|(path, text)| {
        let text = text.replace("@NAME@", name);
        (
            path.to_owned(),
            text.replace("@SDK_VERSION@", env!("CARGO_PKG_VERSION")),
        )
    });
    let macros = pinfold_guest_macros::own_source!();
    let sdk = SDK.iter().chain(&macros).map(|(path, text)| {
        let shared = text
            .split_once(OWN_PART)
            .map_or(*text, |(shared, _)| shared);
        (format!("sdk/{path}"), shared.to_owned())
    });
    project.into_iter().chain(sdk).collect()
}
