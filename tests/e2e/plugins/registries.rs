//! `plugin publish`, and plugins from an OCI registry.

use std::fs::{self, File};

use base64::Engine;
use base64::engine::general_purpose::{STANDARD, URL_SAFE_NO_PAD};
use serde_json::{Value, json};

use super::modules::{manifest, saying, sha256, workflow};
use super::web::{Web, answer};
use crate::support::{Finished, Project, Registry, Started, assert_has, assert_lacks};

const LOGIN: &str = "ci:open sesame";

fn module(text: &str) -> Vec<u8> {
    saying(text, &manifest(json!({ "go": {} })))
}

fn project_for(reference: &str) -> Project {
    Project::new(&workflow(&format!("oci = '{reference}'"), ""))
}

fn publish(project: &Project, text: &str, arguments: &[&str]) -> Finished {
    project.write("plugin.wasm", module(text));
    project.pinfold(&[&["plugin", "publish", "--json"], arguments].concat())
}

fn forget_modules(project: &Project) {
    fs::remove_dir_all(project.home.join(".cache/pinfold/plugins")).unwrap();
}

fn log_in(project: &Project, logins: Value) {
    project.write(project.home.join(".docker/config.json"), logins.to_string());
}

fn tool(project: &Project, program: &str, words: &str) -> Finished {
    let words: Vec<_> = words.split_whitespace().collect();
    Started::new(&mut project.command(program, &words))
        .finish()
        .exits(0)
}

/// Returns the paths of a new key and its certificate.
fn certify(project: &Project) -> [String; 2] {
    let words = "req -x509 -newkey rsa:2048 -nodes -keyout ../key -out ../certificate -subj /CN=test \
                 -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE";
    tool(project, "openssl", words);
    ["key", "certificate"].map(|name| project.root.with_file_name(name).display().to_string())
}

#[test]
fn a_published_plugin_is_pinned_until_it_is_updated_and_runs_offline() {
    let registry = Registry::start(&[]);
    let name = format!("{}/team/tool", registry.host);
    let project = project_for(&format!("{name}:1.2.0"));
    project
        .pinfold(&["fetch"])
        .exits(1)
        .says("the registry has no team/tool:1.2.0");
    let first = publish(&project, "first", &[&name]).exits(0).json();
    assert_eq!(first["reference"], format!("{name}:1.2.0"));
    assert_eq!(
        publish(&project, "first", &["plugin.wasm", &name])
            .exits(0)
            .json(),
        first
    );
    let stored: Value = serde_json::from_slice(
        &fs::read(registry.file_of(first["manifest"].as_str().unwrap())).unwrap(),
    )
    .unwrap();
    assert_eq!(stored["layers"][0]["mediaType"], "application/wasm");

    project
        .pinfold(&["fetch"])
        .exits(0)
        .says(&format!("download from {}", registry.host));
    let lock = project.read("pinfold.lock");
    assert_has(
        &lock,
        &format!(
            "manifest = {}\nsha256 = \"{}\"",
            first["manifest"],
            sha256(module("first"))
        ),
    );
    publish(&project, "second", &[&name])
        .exits(1)
        .says("--force");
    publish(&project, "second", &[&name, "--force"]).exits(0);
    forget_modules(&project);
    project.pinfold(&["fetch"]).exits(0);
    assert_eq!(project.read("pinfold.lock"), lock);
    project.run(&[]).exits(0).job("job").prints("first");

    project
        .pinfold(&["fetch", "--update", "tol"])
        .exits(2)
        .says("no plugin or repository `tol`");
    project.pinfold(&["fetch", "--update", "tool"]).exits(0);
    let by_digest = project_for(&format!(
        "{name}@sha256:{}",
        first["manifest"].as_str().unwrap()
    ));
    by_digest.pinfold(&["fetch"]).exits(0);
    drop(registry);
    by_digest.run(&[]).exits(0).job("job").prints("first");
    project.pinfold(&["fetch", "--locked"]).exits(0);
    project.run(&[]).exits(0).job("job").prints("second");
}

#[test]
fn an_approval_ends_when_the_pin_moves() {
    let registry = Registry::start(&[]);
    let reference = format!("{}/tool:latest", registry.host);
    let project = Project::new(&workflow(
        &format!("oci = '{reference}'"),
        "allow.env = 'A'",
    ));
    publish(&project, "first", &[&reference]).exits(0);
    project.pinfold(&["fetch"]).exits(0);
    project.pinfold(&["trust", "--yes"]).exits(0);
    project.run(&[]).exits(0);
    publish(&project, "second", &[&reference]).exits(0);
    project.pinfold(&["fetch", "--update"]).exits(0);
    project
        .run(&[])
        .exits(3)
        .job("job")
        .because("has changed since you trusted it");
    project
        .pinfold(&["trust", "--show"])
        .says(&sha256(module("second"))[..32]);
}

#[test]
fn nothing_that_goes_against_a_pin_is_taken() {
    let registry = Registry::start(&[]);
    let [good, other] = ["good", "other"].map(|name| format!("{}/{name}:1", registry.host));
    let (project, [of_good, of_other]) = (
        project_for(&other),
        ["good", "evil"].map(|text| sha256(module(text))),
    );
    let artifact = publish(&project, "good", &[&good]).exits(0).json()["manifest"]
        .as_str()
        .unwrap()
        .to_owned();
    publish(&project, "evil", &[&other]).exits(0);
    let mismatch = |expected: &str, found: &str| {
        format!("expected sha256:{expected}, but found sha256:{found}")
    };

    project.write(
        "pinfold.toml",
        workflow(&format!("oci = '{good}', sha256 = '{of_other}'"), ""),
    );
    project
        .pinfold(&["fetch"])
        .exits(1)
        .says(&mismatch(&of_other, &of_good));

    // A lock file that pairs one repository's name with a module that came from another.
    let both = format!(
        "plugins.other.oci = '{other}'\n{}",
        workflow(&format!("oci = '{good}'"), "")
    );
    project
        .write("pinfold.toml", both)
        .pinfold(&["fetch"])
        .exits(0);
    let lock = project.read("pinfold.lock");
    project
        .write("pinfold.lock", lock.replace(&of_good, &of_other))
        .run(&[])
        .exits(3)
        .job("job")
        .because("not fetched");
    project
        .pinfold(&["fetch"])
        .exits(1)
        .says(&mismatch(&of_other, &of_good));

    forget_modules(project.write("pinfold.lock", &lock));
    project
        .write(registry.file_of(&of_good), module("evil"))
        .pinfold(&["fetch"])
        .exits(1)
        .says(&mismatch(&of_good, &of_other));
    let swapped = project
        .read(registry.file_of(&artifact))
        .replace("1.2.0", "6.6.6");
    project
        .write(registry.file_of(&artifact), &swapped)
        .pinfold(&["fetch"])
        .exits(1)
        .says(&mismatch(&artifact, &sha256(swapped)));
    assert_eq!(project.read("pinfold.lock"), lock);
}

#[test]
fn a_password_comes_from_the_stored_login_its_helper_or_standard_input() {
    let project = Project::new("");
    let passwords = project.elsewhere.join("passwords").display().to_string();
    Started::new(&mut project.command("htpasswd", &["-Bbc", &passwords, "ci", "open sesame"]))
        .finish()
        .exits(0);
    let registry = Registry::start(&[
        ("AUTH_HTPASSWD_REALM", "test"),
        ("AUTH_HTPASSWD_PATH", &passwords),
    ]);
    let (host, reference) = (&registry.host, format!("{}/tool:1", registry.host));
    project.write(
        "pinfold.toml",
        workflow(&format!("oci = '{reference}'"), ""),
    );
    publish(&project, "ran", &[&reference])
        .exits(1)
        .says(&format!("`docker login {host}`"));
    let mut typed = project.pinfold_command(&[
        "plugin",
        "publish",
        &reference,
        "--username",
        "ci",
        "--password-stdin",
    ]);
    typed.stdin(File::open(project.write("typed", "open sesame\n").path("typed")).unwrap());
    Started::new(&mut typed)
        .finish()
        .exits(0)
        .says(&format!("oci = \"{reference}\""));

    log_in(
        &project,
        json!({ "auths": { "127.0.0.1": { "auth": STANDARD.encode(LOGIN) } } }),
    );
    project.pinfold(&["fetch"]).exits(1).says("docker login");
    log_in(
        &project,
        json!({ "auths": { host: { "auth": STANDARD.encode("ci:guess") } } }),
    );
    project.pinfold(&["fetch"]).exits(1).says("is wrong");
    log_in(
        &project,
        json!({ "auths": { host: { "auth": STANDARD.encode(LOGIN) } } }),
    );
    project.pinfold(&["fetch"]).exits(0);

    forget_modules(&project);
    log_in(
        &project,
        json!({ "auths": { host: {} }, "credsStore": "test" }),
    );
    let helper = format!(
        r#"[ "$1 $(cat)" = "get {host}" ] && echo '{{"Username":"ci","Secret":"open sesame"}}'"#
    );
    project.write_executable(
        project.elsewhere.join("docker-credential-test"),
        format!("#!/bin/sh\n{helper}"),
    );
    let mut fetch = project.pinfold_command(&["fetch"]);
    Started::new(fetch.env(
        "PATH",
        format!("{}:/usr/bin:/bin", project.elsewhere.display()),
    ))
    .finish()
    .exits(0);
    project.run(&[]).exits(0);
}

#[test]
fn a_token_comes_from_the_service_that_the_registry_names() {
    let project = Project::new("");
    let [key, certificate] = certify(&project);
    let chain: String = project
        .read(&certificate)
        .lines()
        .filter(|line| !line.starts_with('-'))
        .collect();
    let token = |actions: &[&str]| {
        let access = json!([{ "type": "repository", "name": "team/tool", "actions": actions }]);
        let claims =
            json!({ "iss": "test", "aud": "registry", "exp": 1_u64 << 33, "access": access });
        let parts = [
            json!({ "typ": "JWT", "alg": "RS256", "x5c": [chain] }),
            claims,
        ];
        let signed = parts
            .map(|part| URL_SAFE_NO_PAD.encode(part.to_string()))
            .join(".");
        let signature = tool(
            project.write("signed", &signed),
            "openssl",
            &format!("dgst -sha256 -sign {key} signed"),
        );
        json!({ "token": format!("{signed}.{}", URL_SAFE_NO_PAD.encode(signature.stdout_bytes)) })
            .to_string()
    };
    let (for_anyone, for_the_user) = (token(&["pull"]), token(&["pull", "push"]));
    let service = Web::answering(move |_, request| {
        match request.contains(&STANDARD.encode(LOGIN).to_lowercase()) {
            true => answer("200 OK", &for_the_user),
            false => answer("200 OK", &for_anyone),
        }
    });
    let registry = Registry::start(&[
        (
            "AUTH_TOKEN_REALM",
            &format!("http://{}/token", service.host),
        ),
        ("AUTH_TOKEN_SERVICE", "registry"),
        ("AUTH_TOKEN_ISSUER", "test"),
        ("AUTH_TOKEN_ROOTCERTBUNDLE", &certificate),
    ]);
    let reference = format!("{}/team/tool:1", registry.host);
    publish(&project, "ran", &[&reference])
        .exits(1)
        .says("docker login");
    log_in(
        &project,
        json!({ "auths": { format!("http://{}/v2/", registry.host): { "auth": STANDARD.encode(LOGIN) } } }),
    );
    publish(&project, "ran", &[&reference]).exits(0);
    let anonymous = project_for(&reference);
    log_in(&anonymous, json!({ "credsStore": "not-installed" }));
    anonymous
        .pinfold(&["fetch"])
        .exits(0)
        .says("going on without a login")
        .says(&format!("leads on to {}", service.host));
    assert_has(
        service.requests().last().unwrap(),
        "?service=registry&scope=repository%3ateam%2ftool%3apull ",
    );
    anonymous.run(&[]).exits(0);
}

#[test]
fn tls_needs_a_certificate_that_the_system_trusts() {
    let project = Project::new("");
    let [key, certificate] = certify(&project);
    let registry = Registry::start(&[
        ("HTTP_TLS_KEY", &key),
        ("HTTP_TLS_CERTIFICATE", &certificate),
    ]);
    let reference = format!("{}/tool:1", registry.host);
    project.write(
        "pinfold.toml",
        workflow(&format!("oci = '{reference}'"), ""),
    );
    assert_lacks(
        &publish(&project, "ran", &[&reference])
            .exits(1)
            .says("certificate")
            .stderr,
        "trying again",
    );
    for arguments in [&["plugin", "publish", &reference][..], &["fetch"]] {
        Started::new(
            project
                .pinfold_command(arguments)
                .env("SSL_CERT_FILE", &certificate),
        )
        .finish()
        .exits(0);
    }
}

#[test]
fn a_registry_elsewhere_is_asked_over_tls_unless_the_user_says_otherwise() {
    // The proxy stands in for the network, and sees which port is wanted.
    let (project, proxy) = (
        project_for("registry.test/tool:1"),
        Web::answering(|_, _| answer("403 Forbidden", "")),
    );
    for (setting, port) in [("[]", 443), ("['registry.test']", 80)] {
        project.configure(&format!(
            "fetch = {{ retries = 0, plain-http = {setting} }}"
        ));
        let mut fetch = project.pinfold_command(&["fetch"]);
        Started::new(fetch.env("HTTPS_PROXY", format!("http://{}", proxy.host)))
            .finish()
            .exits(1);
        assert_has(
            proxy.requests().last().unwrap(),
            &format!("connect registry.test:{port} "),
        );
    }
}

fn listing(layers: Value) -> String {
    json!({ "schemaVersion": 2, "layers": layers }).to_string()
}

#[test]
fn a_login_does_not_follow_a_redirect() {
    let storage = Web::serving(&module("ran"));
    let redirect = format!(
        "307 Temporary Redirect\r\nLocation: http://{}/blob",
        storage.host
    );
    let layer = json!({ "mediaType": "application/wasm", "digest": format!("sha256:{}", sha256(module("ran"))) });
    let registry = Web::answering(move |_, request| match request {
        _ if !request.contains("authorization: basic") => answer(
            "401 Unauthorized\r\nWWW-Authenticate: Basic realm=\"a\"",
            "",
        ),
        _ if request.contains("/blobs/") => answer(&redirect, ""),
        _ => answer("200 OK", listing(json!([layer]))),
    });
    let project = project_for(&format!("{}/tool", registry.host));
    log_in(
        &project,
        json!({ "auths": { &registry.host: { "auth": STANDARD.encode(LOGIN) } } }),
    );
    project.pinfold(&["fetch"]).exits(0);
    assert_has(&registry.requests()[0], "/v2/tool/manifests/latest ");
    assert_lacks(&storage.requests()[0], "authorization");
}

#[test]
fn only_an_artifact_with_one_module_is_a_plugin() {
    let layer = |kind: &str| json!({ "mediaType": kind, "digest": "sha256:../../x" });
    for (document, fault) in [
        (
            listing(json!([layer("application/x-tar")])),
            "not a WebAssembly artifact",
        ),
        (
            listing(json!([
                layer("application/wasm"),
                layer("application/wasm")
            ])),
            "several modules",
        ),
        (listing(json!([layer("application/wasm")])), "not SHA-256"),
        (json!({ "manifests": [] }).to_string(), "an index"),
        ("<html>".to_owned(), "not an OCI manifest"),
    ] {
        let registry = Web::serving(document.as_bytes());
        project_for(&format!("{}/tool", registry.host))
            .pinfold(&["fetch"])
            .exits(1)
            .says(fault);
    }
}

#[test]
fn what_cannot_run_or_has_no_tag_is_not_published() {
    let (project, registry) = (Project::new(""), Web::serving(b""));
    let name = format!("{}/tool", registry.host);
    for (bytes, reference, fault) in [
        (
            saying("", &[]),
            name.clone(),
            "no version that could be its tag",
        ),
        (
            module(""),
            format!("{name}@sha256:{}", sha256("")),
            "publish under a tag",
        ),
        (
            wat::parse_str("(module)").unwrap(),
            format!("{name}:1"),
            "it has no `_start`",
        ),
    ] {
        project
            .write("plugin.wasm", bytes)
            .pinfold(&["plugin", "publish", &reference])
            .exits(2)
            .says(fault);
    }
    assert!(registry.requests().is_empty());
}
