//! One repository of an OCI registry, through the distribution API, with Basic or Bearer logins.

use std::cell::RefCell;

use anyhow::{Context, Result, bail, ensure};
use ureq::http::header::{ACCEPT, CONTENT_TYPE, WWW_AUTHENTICATE};
use ureq::http::{Method, StatusCode};
use url::Url;

use super::Credentials;
use super::artifact::{MANIFEST_TYPE, spelled};
use super::http::{Client, Request, Response, is_as_secure, is_on_this_machine};
use crate::digest::Digest;
use crate::plugin::Reference;

/// Asked for too, or a registry would say that a container image or an index is not there.
const OTHER_MANIFEST_TYPES: &str = "application/vnd.oci.image.index.v1+json, \
    application/vnd.docker.distribution.manifest.v2+json, \
    application/vnd.docker.distribution.manifest.list.v2+json";

#[derive(Clone, Copy)]
pub enum Access {
    Pull,
    Push,
}

pub struct Registry<'a> {
    client: &'a Client<'a>,
    reference: &'a Reference,
    access: Access,
    /// Ends in `/v2/REPOSITORY/`.
    base: RefCell<Url>,
    given: Option<Credentials>,
    authorization: RefCell<Option<String>>,
}

impl<'a> Registry<'a> {
    pub fn new(
        client: &'a Client<'a>,
        reference: &'a Reference,
        access: Access,
        given: Option<Credentials>,
    ) -> Result<Self> {
        let base = |scheme| {
            Url::parse(&format!(
                "{scheme}://{}/v2/{}/",
                reference.host(),
                reference.repository
            ))
        };
        let mut listed = client.settings.plain_http.iter();
        let is_plain = is_on_this_machine(&base("http")?)
            || listed.any(|host| host.eq_ignore_ascii_case(&reference.registry));
        Ok(Self {
            base: base(if is_plain { "http" } else { "https" })?.into(),
            authorization: None.into(),
            client,
            reference,
            access,
            given,
        })
    }

    /// `version` is a tag or a digest. Nothing if the registry has no such thing.
    pub fn manifest(&self, version: &str) -> Result<Option<Vec<u8>>> {
        let request = self.request(Method::GET, &format!("manifests/{version}"))?;
        let response =
            self.send(request.header(ACCEPT, &format!("{MANIFEST_TYPE}, {OTHER_MANIFEST_TYPES}")))?;
        match response.status {
            StatusCode::NOT_FOUND => Ok(None),
            _ => Ok(Some(response.into_success()?.body)),
        }
    }

    pub fn blob(&self, digest: Digest) -> Result<Vec<u8>> {
        let request = self.request(Method::GET, &format!("blobs/{}", spelled(digest)))?;
        Ok(self.send(request.for_a_module())?.into_success()?.body)
    }

    pub fn put_blob(&self, bytes: &[u8]) -> Result<()> {
        let digest = spelled(Digest::of(bytes));
        let known = self.send(self.request(Method::HEAD, &format!("blobs/{digest}"))?)?;
        if known.status.is_success() {
            return Ok(());
        }
        let mut start = self.request(Method::POST, "blobs/uploads/")?;
        start.body = Some(&[]);
        let started = self.send(start)?.into_success()?;
        let mut target = started.location()?;
        ensure!(
            is_as_secure(&target, &started.url),
            "the registry wants the upload at an address that is not HTTPS"
        );
        target.query_pairs_mut().append_pair("digest", &digest);
        self.put(
            Request::new(Method::PUT, target),
            "application/octet-stream",
            bytes,
        )
    }

    pub fn put_manifest(&self, tag: &str, manifest: &[u8]) -> Result<()> {
        self.put(
            self.request(Method::PUT, &format!("manifests/{tag}"))?,
            MANIFEST_TYPE,
            manifest,
        )
    }

    fn put<'b>(&self, mut request: Request<'b>, kind: &str, body: &'b [u8]) -> Result<()> {
        request.body = Some(body);
        self.send(request.header(CONTENT_TYPE, kind))?
            .into_success()
            .map(drop)
    }

    fn request(&self, method: Method, path: &str) -> Result<Request<'static>> {
        Ok(Request::new(method, self.base.borrow().join(path)?))
    }

    fn is_own(&self, url: &Url) -> bool {
        url.origin() == self.base.borrow().origin()
    }

    /// Logs in when the registry, and no other host, asks for it.
    fn send(&self, mut request: Request<'_>) -> Result<Response> {
        let is_own = self.is_own(&request.url);
        request.authorization = self.authorization.borrow().clone().filter(|_| is_own);
        let response = self.client.send(&request)?;
        if !is_own || !self.is_own(&response.url) {
            return Ok(response);
        }
        if request.url.scheme() == "http" && wants_tls(&response) {
            let _ = self.base.borrow_mut().set_scheme("https");
            let _ = request.url.set_scheme("https");
            return self.send(request);
        }
        if response.status != StatusCode::UNAUTHORIZED {
            return Ok(response);
        }
        let credentials = match &self.given {
            Some(given) => Some(given.clone()),
            // Many registries give anyone a token, so a broken store need not be the end.
            None => Credentials::stored_for(self.reference).unwrap_or_else(|error| {
                self.client
                    .progress
                    .note(&format!("{error:#}; going on without a login"));
                None
            }),
        };
        let challenge = response.header(WWW_AUTHENTICATE).unwrap_or_default();
        request.authorization = match challenge.split_once(' ') {
            Some((scheme, rest)) if scheme.eq_ignore_ascii_case("bearer") => Some(format!(
                "Bearer {}",
                self.token(rest, credentials.as_ref())?
            )),
            _ => credentials.as_ref().map(Credentials::header),
        };
        self.authorization.replace(request.authorization.clone());
        let response = match request.authorization {
            Some(_) => self.client.send(&request)?,
            None => response,
        };
        self.admitted(response, credentials.as_ref())
    }

    fn admitted(&self, response: Response, credentials: Option<&Credentials>) -> Result<Response> {
        if !matches!(
            response.status,
            StatusCode::UNAUTHORIZED | StatusCode::FORBIDDEN
        ) {
            return Ok(response);
        }
        let (complaint, registry) = (response.complaint(), &self.reference.registry);
        match credentials {
            Some(_) => bail!(
                "{complaint}; your login to {registry} is wrong, or does not cover this repository"
            ),
            None => bail!("{complaint}; check the name, or log in with `docker login {registry}`"),
        }
    }

    fn token(&self, challenge: &str, credentials: Option<&Credentials>) -> Result<String> {
        let realm = parameter(challenge, "realm").and_then(|realm| Url::parse(realm).ok());
        let mut url =
            realm.context("the registry asks for a token, but does not say from where")?;
        ensure!(
            is_as_secure(&url, &self.base.borrow()),
            "the registry wants the login at an address that is not HTTPS"
        );
        let actions = match self.access {
            Access::Pull => "pull",
            Access::Push => "pull,push",
        };
        url.query_pairs_mut()
            .extend_pairs(parameter(challenge, "service").map(|service| ("service", service)))
            .append_pair(
                "scope",
                &format!("repository:{}:{actions}", self.reference.repository),
            );
        let mut request = Request::new(Method::GET, url);
        request.authorization = credentials.map(Credentials::header);
        let response = self
            .admitted(self.client.send(&request)?, credentials)?
            .into_success()?;
        let answer: serde_json::Value = serde_json::from_slice(&response.body).unwrap_or_default();
        let token = answer["token"].as_str().or(answer["access_token"].as_str());
        Ok(token
            .context("the registry's login service gave no token")?
            .to_owned())
    }
}

/// How Go's servers and nginx answer plain HTTP on a TLS port.
fn wants_tls(response: &Response) -> bool {
    response.status == StatusCode::BAD_REQUEST
        && String::from_utf8_lossy(&response.body).contains("HTTPS")
}

/// From `name="value",other=value`.
fn parameter<'a>(mut rest: &'a str, wanted: &str) -> Option<&'a str> {
    loop {
        let (name, after) = rest.split_once('=')?;
        let (value, after) = match after.strip_prefix('"') {
            Some(quoted) => quoted.split_once('"')?,
            None => after.split_once(',').unwrap_or((after, "")),
        };
        if name.trim_matches([' ', ',']).eq_ignore_ascii_case(wanted) {
            return Some(value);
        }
        rest = after;
    }
}
