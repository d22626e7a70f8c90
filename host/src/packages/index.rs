//! Finds the package index that the user has configured. A build cannot read their settings, which
//! may hold passwords, so it is told the result.

use std::collections::BTreeMap;
use std::net::ToSocketAddrs;
use std::path::{Path, PathBuf};
use std::{env, fs};

use url::Url;

use crate::digest::Digest;
use crate::dirs::UserDirs;
use crate::network::{HostPattern, Network};
use crate::repo_path::spelled;
use crate::text;
use crate::workflow::Language;

/// Each public index, with the host that serves its files.
const PYTHON: (&str, &str) = ("https://pypi.org/simple", "files.pythonhosted.org:443");
const NODE: &str = "https://registry.npmjs.org/";
const RUST: (&str, &str) = ("https://index.crates.io/", "static.crates.io:443");

/// The variables that name the trusted certificates, for one tool or another.
const CERTIFICATES: [&str; 5] = [
    "SSL_CERT_FILE",
    "PIP_CERT",
    "REQUESTS_CA_BUNDLE",
    "NODE_EXTRA_CA_CERTS",
    "CARGO_HTTP_CAINFO",
];
const SYSTEM_CERTIFICATES: [&str; 3] = [
    "/etc/ssl/certs/ca-certificates.crt",
    "/etc/pki/tls/certs/ca-bundle.crt",
    "/etc/ssl/cert.pem",
];

/// These decide what goes into an environment, and a tool such as direnv sets them for one repository.
const STEERING: [&str; 21] = [
    "PIP_INDEX_URL",
    "PIP_EXTRA_INDEX_URL",
    "PIP_FIND_LINKS",
    "PIP_NO_INDEX",
    "PIP_CONFIG_FILE",
    "PIP_TRUSTED_HOST",
    "UV_DEFAULT_INDEX",
    "UV_INDEX_URL",
    "UV_INDEX",
    "UV_EXTRA_INDEX_URL",
    "npm_config_registry",
    "NPM_CONFIG_REGISTRY",
    "npm_config_userconfig",
    "NPM_CONFIG_USERCONFIG",
    "CARGO_HOME",
    "RUSTUP_TOOLCHAIN",
    "PYENV_VERSION",
    "NODENV_VERSION",
    "VIRTUAL_ENV",
    "CONDA_PREFIX",
    "NVM_BIN",
];

pub fn steering() -> Digest {
    Digest::of(text::json(&STEERING.map(variable)))
}

/// The package indexes, where the user's other settings are not to count.
#[derive(Clone, Debug, Default, serde::Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct InstallSettings {
    pub python: Option<String>,
    pub node: Option<String>,
    pub rust: Option<String>,
    /// Those that an index sends its clients on to.
    pub hosts: Vec<HostPattern>,
}

#[derive(Default)]
pub struct Index {
    /// Each with its port.
    pub hosts: Vec<String>,
    pub readable: Vec<PathBuf>,
    pub variables: BTreeMap<&'static str, String>,
    /// A password has been left out.
    pub withholds_password: bool,
}

fn variable(name: &str) -> Option<String> {
    env::var(name).ok().filter(|value| !value.is_empty())
}

/// uv takes `NAME=URL` too.
fn without_name(location: &str) -> &str {
    match location.split_once('=') {
        Some((name, url)) if !name.contains('/') => url,
        _ => location,
    }
}

fn text_of(path: &Path) -> String {
    let bytes = fs::read(path).unwrap_or_default();
    text::decode(&bytes)
        .map(|decoded| decoded.text)
        .unwrap_or_default()
}

fn toml_in(path: &Path) -> toml::Value {
    text_of(path)
        .parse::<toml::Table>()
        .unwrap_or_default()
        .into()
}

/// The keys of pip's and npm's files, from the sections that bear on an install. Later files win.
fn settings_in(files: impl IntoIterator<Item = PathBuf>) -> BTreeMap<String, String> {
    let mut settings = BTreeMap::<String, String>::new();
    for text in files.into_iter().map(|file| text_of(&file)) {
        let (mut counts, mut key) = (true, String::new());
        for line in text
            .lines()
            .filter(|line| !line.trim_start().starts_with(['#', ';']))
        {
            if line.starts_with('[') {
                counts = matches!(line.trim(), "[global]" | "[install]");
            } else if let Some(value) = settings
                .get_mut(&key)
                .filter(|_| counts && line.starts_with([' ', '\t']))
            {
                *value += line;
            } else if let Some((name, value)) = line.split_once(['=', ':']).filter(|_| counts) {
                key = name.trim().replace('_', "-");
                settings.insert(key.clone(), value.trim().trim_matches('"').to_owned());
            }
        }
    }
    settings
}

impl Index {
    pub fn of(language: Language, settings: &InstallSettings, dirs: &UserDirs) -> Self {
        let mut index = Self::default();
        let (home, config) = (
            dirs.home.clone().unwrap_or_else(|| "/".into()),
            dirs.config.parent().unwrap_or(&dirs.config),
        );
        let certificates = match language {
            Language::Python => index.find_for_python(settings.python.as_deref(), &home, config),
            Language::Node => index.find_for_node(settings.node.as_deref(), &home),
            Language::Rust => index.find_for_rust(settings.rust.as_deref(), &home),
        };
        let named = certificates
            .into_iter()
            .chain(CERTIFICATES.into_iter().filter_map(variable));
        if let Some(file) = named
            .chain(SYSTEM_CERTIFICATES.map(str::to_owned))
            .find(|file| file.starts_with('/') && Path::new(file).is_file())
        {
            index
                .variables
                .extend(CERTIFICATES.map(|name| (name, file.clone())));
            index.readable.push(file.into());
        }
        index
            .hosts
            .extend(settings.hosts.iter().map(ToString::to_string));
        index.hosts.sort();
        index.hosts.dedup();
        index
    }

    /// Opens the way to a URL or a directory, and returns it as the build is to know it.
    fn admit(&mut self, location: &str, may_have_password: bool) -> Option<String> {
        let Ok(mut url) = Url::parse(location) else {
            let directory =
                Some(PathBuf::from(location)).filter(|path| path.is_absolute() && path.is_dir())?;
            self.readable.push(directory.clone());
            return Some(spelled(&directory));
        };
        self.readable
            .extend(url.to_file_path().ok().filter(|_| url.scheme() == "file"));
        let host = url.host_str().zip(url.port_or_known_default());
        self.hosts
            .extend(host.map(|(host, port)| format!("{host}:{port}")));
        for (public, files) in [PYTHON, RUST] {
            self.hosts.extend(
                location
                    .starts_with(public.trim_end_matches('/'))
                    .then(|| files.to_owned()),
            );
        }
        let has_login =
            !url.username().is_empty() || url.password().is_some() || url.query().is_some();
        if has_login && !may_have_password {
            url.set_query(None);
            self.withholds_password = url.set_password(None).and(url.set_username("")).is_ok();
        }
        Some(url.into())
    }

    /// Each of these returns the file of certificates that the tool's settings name.
    fn find_for_python(
        &mut self,
        chosen: Option<&str>,
        home: &Path,
        config: &Path,
    ) -> Option<String> {
        let files = [
            "/etc/xdg/pip/pip.conf".into(),
            "/etc/pip.conf".into(),
            home.join(".pip/pip.conf"),
            config.join("pip/pip.conf"),
        ];
        let of_pip = settings_in(
            files
                .into_iter()
                .chain(variable("PIP_CONFIG_FILE").map(PathBuf::from)),
        );
        let setting = |key: &str| {
            variable(&format!("PIP_{}", key.to_uppercase().replace('-', "_")))
                .or_else(|| of_pip.get(key).cloned())
        };
        let of_uv = toml_in(&config.join("uv/uv.toml"));
        let listed = of_uv
            .get("index")
            .and_then(toml::Value::as_array)
            .into_iter()
            .flatten();
        let (defaults, others): (Vec<_>, _) =
            listed.partition(|index| index.get("default") == Some(&true.into()));
        let in_uv_s_file = |key| of_uv.get(key).or_else(|| of_uv.get("pip")?.get(key));
        let in_uv = defaults
            .first()
            .and_then(|index| index.get("url"))
            .or(in_uv_s_file("index-url"));
        let extra = in_uv_s_file("extra-index-url")
            .and_then(toml::Value::as_array)
            .into_iter()
            .flatten();
        let more = others
            .iter()
            .filter(|index| index.get("explicit") != Some(&true.into()))
            .filter_map(|index| index.get("url"))
            .chain(extra)
            .filter_map(|url| Some(url.as_str()?.to_owned()))
            .chain(
                ["UV_INDEX", "UV_EXTRA_INDEX_URL"]
                    .into_iter()
                    .filter_map(variable),
            )
            .chain(setting("extra-index-url"));
        let main = (chosen.map(str::to_owned))
            .or_else(|| {
                ["PIP_INDEX_URL", "UV_DEFAULT_INDEX", "UV_INDEX_URL"]
                    .into_iter()
                    .find_map(variable)
            })
            .or_else(|| setting("index-url"))
            .or_else(|| Some(in_uv?.as_str()?.to_owned()));
        let has_index =
            chosen.is_some() || !setting("no-index").is_some_and(|value| text::is_true(&value));
        for (name, locations) in [
            (
                "INDEX",
                Some(main.unwrap_or_else(|| PYTHON.0.to_owned())).filter(|_| has_index),
            ),
            (
                "MORE_INDEXES",
                Some(more.collect::<Vec<_>>().join(" ")).filter(|_| has_index && chosen.is_none()),
            ),
            ("LINKS", setting("find-links").filter(|_| chosen.is_none())),
        ] {
            let locations = locations.iter().flat_map(|text| text.split_whitespace());
            let admitted: Vec<_> = locations
                .filter_map(|location| self.admit(without_name(location), chosen.is_some()))
                .collect();
            self.variables.insert(name, admitted.join(" "));
        }
        self.variables
            .insert("TRUSTED_HOSTS", setting("trusted-host").unwrap_or_default());
        setting("cert")
    }

    fn find_for_node(&mut self, chosen: Option<&str>, home: &Path) -> Option<String> {
        let in_either_case = |key: &str| {
            variable(&format!("npm_config_{key}"))
                .or_else(|| variable(&format!("NPM_CONFIG_{}", key.to_uppercase())))
        };
        let own = in_either_case("userconfig").map_or_else(|| home.join(".npmrc"), PathBuf::from);
        let of_npm = settings_in(
            ["/etc/npmrc", "/usr/etc/npmrc", "/usr/local/etc/npmrc"]
                .map(PathBuf::from)
                .into_iter()
                .chain([own]),
        );
        let setting = |key: &str| in_either_case(key).or_else(|| of_npm.get(key).cloned());
        let registry = self.admit(
            chosen.or(setting("registry").as_deref()).unwrap_or(NODE),
            chosen.is_some(),
        );
        self.variables
            .insert("NPM_CONFIG_REGISTRY", registry.unwrap_or_default());
        // `@scope:registry=URL` has been split at its colon.
        let scopes = of_npm
            .iter()
            .filter(|(key, _)| key.starts_with('@') && chosen.is_none());
        let lines = scopes
            .filter_map(|(scope, rest)| {
                let address = rest
                    .strip_prefix("registry")?
                    .trim_start_matches([' ', '=', '"']);
                Some(format!(
                    "{scope}:registry={}\n",
                    self.admit(address, false)?
                ))
            })
            .collect();
        self.variables.insert("SCOPES", lines);
        setting("cafile")
    }

    fn find_for_rust(&mut self, chosen: Option<&str>, home: &Path) -> Option<String> {
        let of_cargo = toml_in(
            &variable("CARGO_HOME")
                .map_or_else(|| home.join(".cargo"), PathBuf::from)
                .join("config.toml"),
        );
        let at = |keys: &[&str]| {
            keys.iter()
                .try_fold(&of_cargo, |value, key| value.get(key))?
                .as_str()
        };
        let mirror = at(&["source", "crates-io", "replace-with"]).and_then(|name| {
            at(&["source", name, "registry"]).or(at(&["registries", name, "index"]))
        });
        let index = chosen.or(mirror);
        let address = self.admit(
            index.unwrap_or(RUST.0).trim_start_matches("sparse+"),
            chosen.is_some(),
        );
        let protocol = index.map(|index| {
            if index.starts_with("sparse+") {
                "sparse+"
            } else {
                ""
            }
        });
        self.variables.insert(
            "INDEX",
            protocol
                .zip(address)
                .map(|(protocol, address)| text::json(&(protocol.to_owned() + &address)))
                .unwrap_or_default(),
        );
        at(&["http", "cainfo"]).map(str::to_owned)
    }

    /// The user has chosen these hosts, so they may have private addresses, as mirrors do.
    pub fn network(&self) -> Network {
        let mut patterns: Vec<_> = self
            .hosts
            .iter()
            .filter_map(|host| host.parse().ok())
            .collect();
        let by_name = Network::Hosts(patterns.clone());
        for (host, name) in self
            .hosts
            .iter()
            .filter_map(|host| Some((host, host.rsplit_once(':')?.0)))
        {
            let private = host
                .to_socket_addrs()
                .into_iter()
                .flatten()
                .filter(|address| !by_name.admits_address(name, *address));
            patterns.extend(private.filter_map(|address| address.to_string().parse().ok()));
        }
        Network::Hosts(patterns)
    }
}
