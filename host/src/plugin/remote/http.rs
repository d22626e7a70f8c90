//! The HTTP requests for one plugin: bounded in size and time, and retried.
//!
//! Redirects are followed here, so that each new host is named first and gets no credentials.

use std::cell::RefCell;
use std::collections::BTreeSet;
use std::io::{ErrorKind, Read};
use std::sync::LazyLock;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, bail};
use ureq::http::header::{AUTHORIZATION, CONTENT_LENGTH, LOCATION, RETRY_AFTER};
use ureq::http::{HeaderMap, HeaderName, Method, Request as Outgoing, StatusCode};
use ureq::tls::{Certificate, RootCerts, TlsConfig};
use ureq::{Agent, Body, SendBody};
use url::{Host, Url};

use super::FetchSettings;
use crate::text::inert;
use crate::units::{ByteSize, TimeSpan};

const MOST_REDIRECTS: usize = 10;
/// Of any answer that is not a module.
const LARGEST_DOCUMENT: ByteSize = ByteSize(4 << 20);
const LARGEST_COMPLAINT: u64 = 16 << 10;
const FIRST_PAUSE: Duration = Duration::from_millis(250);
const LONGEST_PAUSE: Duration = Duration::from_secs(30);
/// A connection that is silent for this long is given up, and another is tried.
const LONGEST_SILENCE: Duration = Duration::from_secs(60);

static AGENT: LazyLock<Agent> = LazyLock::new(|| {
    let roots = rustls_native_certs::load_native_certs().certs;
    let roots: Vec<_> = roots
        .iter()
        .map(|root| Certificate::from_der(root).to_owned())
        .collect();
    let tls = TlsConfig::builder()
        .root_certs(RootCerts::new_with_certs(&roots))
        .unversioned_rustls_crypto_provider(crate::tls::cryptography());
    Agent::config_builder()
        .tls_config(tls.build())
        .user_agent(concat!("pinfold/", env!("CARGO_PKG_VERSION")))
        .http_status_as_error(false)
        .max_redirects(0)
        .timeout_connect(Some(LONGEST_SILENCE))
        .timeout_per_read(Some(LONGEST_SILENCE))
        .timeout_per_write(Some(LONGEST_SILENCE))
        .build()
        .new_agent()
});

pub trait Progress {
    fn note(&self, message: &str);

    /// In bytes of the module.
    fn advance(&self, done: u64, total: Option<u64>);
}

pub struct Client<'a> {
    pub(super) settings: &'a FetchSettings,
    pub(super) progress: &'a dyn Progress,
    deadline: Instant,
    named: RefCell<BTreeSet<String>>,
}

#[derive(Clone)]
pub(super) struct Request<'a> {
    method: Method,
    pub url: Url,
    headers: Vec<(HeaderName, String)>,
    /// Goes to no other origin than `url` has.
    pub authorization: Option<String>,
    pub body: Option<&'a [u8]>,
    /// The answer is a module, whose digest will be checked.
    is_for_a_module: bool,
}

pub(super) struct Response {
    /// After any redirects.
    pub url: Url,
    pub status: StatusCode,
    headers: HeaderMap,
    pub body: Vec<u8>,
}

enum Failure {
    Passing(anyhow::Error),
    Lasting(anyhow::Error),
}

impl From<anyhow::Error> for Failure {
    fn from(error: anyhow::Error) -> Self {
        Self::Lasting(error)
    }
}

pub(super) fn host_of(url: &Url) -> String {
    let port = url.port().map(|port| format!(":{port}"));
    url.host_str().unwrap_or_default().to_owned() + &port.unwrap_or_default()
}

pub(super) fn is_on_this_machine(url: &Url) -> bool {
    match url.host() {
        Some(Host::Domain(name)) => name == "localhost",
        Some(Host::Ipv4(address)) => address.is_loopback(),
        Some(Host::Ipv6(address)) => address.is_loopback(),
        None => false,
    }
}

/// Whether `next` is a web address, and no less private on the way than `url`.
pub(super) fn is_as_secure(next: &Url, url: &Url) -> bool {
    next.scheme() == "https" || next.scheme() == url.scheme()
}

impl Request<'_> {
    pub fn new(method: Method, url: Url) -> Self {
        Self {
            method,
            url,
            headers: Vec::new(),
            authorization: None,
            body: None,
            is_for_a_module: false,
        }
    }

    pub fn header(mut self, name: HeaderName, value: &str) -> Self {
        self.headers.push((name, value.to_owned()));
        self
    }

    pub fn for_a_module(self) -> Self {
        Self {
            is_for_a_module: true,
            ..self
        }
    }
}

impl Response {
    pub fn header(&self, name: HeaderName) -> Option<&str> {
        self.headers.get(name)?.to_str().ok()
    }

    pub fn location(&self) -> Result<Url> {
        let location = self
            .header(LOCATION)
            .and_then(|location| self.url.join(location).ok());
        location.with_context(|| format!("{} without a valid `Location`", self.complaint()))
    }

    pub fn into_success(self) -> Result<Self> {
        match self.status.is_success() {
            true => Ok(self),
            false => bail!(self.complaint()),
        }
    }

    /// With a registry's own words, if it has any. The rest of a URL may hold a token.
    pub fn complaint(&self) -> String {
        let body: serde_json::Value = serde_json::from_slice(&self.body).unwrap_or_default();
        let words = body["errors"][0]["message"].as_str();
        let words = words.map(|words| format!(" ({:.200})", inert(words)));
        format!(
            "{} answered {}{}",
            host_of(&self.url),
            self.status,
            words.unwrap_or_default()
        )
    }
}

impl<'a> Client<'a> {
    /// Its time starts now. The user has been told of `host`.
    pub fn new(settings: &'a FetchSettings, host: String, progress: &'a dyn Progress) -> Self {
        Self {
            deadline: Instant::now() + settings.timeout.0,
            named: BTreeSet::from([host]).into(),
            settings,
            progress,
        }
    }

    /// Any status is an answer, unless it says to come back later.
    pub(super) fn send(&self, request: &Request<'_>) -> Result<Response> {
        let (mut pause, mut retries) = (FIRST_PAUSE, self.settings.retries);
        loop {
            let fault = match self.follow(request) {
                Ok(response) if matches!(response.status.as_u16(), 408 | 429 | 500 | 502..=504) => {
                    let asked = response
                        .header(RETRY_AFTER)
                        .and_then(|seconds| seconds.parse().ok());
                    pause = pause.max(Duration::from_secs(asked.unwrap_or(0)));
                    anyhow!(response.complaint())
                }
                Ok(response) => return Ok(response),
                Err(Failure::Passing(error)) => error,
                Err(Failure::Lasting(error)) => return Err(error),
            };
            pause = pause.min(LONGEST_PAUSE);
            if retries == 0 {
                return Err(fault);
            }
            if Instant::now() + pause >= self.deadline {
                return Err(fault.context(self.out_of_time()));
            }
            self.progress
                .note(&format!("{fault:#}; trying again in {}", TimeSpan(pause)));
            std::thread::sleep(pause);
            (pause, retries) = (pause * 2, retries - 1);
        }
    }

    fn out_of_time(&self) -> String {
        format!(
            "it reached the time limit of {}; fetch.timeout in config.toml sets it",
            self.settings.timeout
        )
    }

    fn follow(&self, request: &Request<'_>) -> Result<Response, Failure> {
        let mut url = request.url.clone();
        for _ in 0..=MOST_REDIRECTS {
            let response = self.exchange(request, url)?;
            let is_redirect = match response.status.as_u16() {
                301..=303 => request.body.is_none(),
                status => matches!(status, 307 | 308),
            };
            if !is_redirect {
                return Ok(response);
            }
            url = response.location()?;
            if !(is_as_secure(&url, &response.url)
                || request.is_for_a_module && url.scheme() == "http")
            {
                let host = host_of(&response.url);
                return Err(anyhow!("{host} redirects to an address that is not HTTPS").into());
            }
        }
        Err(anyhow!("there are more than {MOST_REDIRECTS} redirects").into())
    }

    fn exchange(&self, request: &Request<'_>, mut url: Url) -> Result<Response, Failure> {
        let host = host_of(&url);
        if self.named.borrow_mut().insert(host.clone()) {
            self.progress.note(&format!("it leads on to {host}"));
        }
        url.set_fragment(None);
        let mut head = Outgoing::builder()
            .method(&request.method)
            .uri(url.as_str());
        let is_first_origin = url.origin() == request.url.origin();
        let authorization = request.authorization.clone().filter(|_| is_first_origin);
        let authorization = authorization.map(|value| (AUTHORIZATION, value));
        for (name, value) in request.headers.iter().cloned().chain(authorization) {
            head = head.header(name, value);
        }
        if let Some(bytes) = request.body {
            head = head.header(CONTENT_LENGTH, bytes.len());
        }
        let whole = head
            .body(())
            .with_context(|| format!("cannot make a request to {host}"))?;
        let left = self.deadline.saturating_duration_since(Instant::now());
        let mut configured = AGENT.configure_request(whole).timeout_global(Some(left));
        if is_on_this_machine(&url) {
            configured = configured.proxy(None);
        }
        let answer = match request.body {
            Some(bytes) => {
                let mut upload = self.watched(bytes, Some(bytes.len() as u64));
                AGENT.run(Outgoing::from_parts(
                    configured.build().into_parts().0,
                    SendBody::from_reader(&mut upload),
                ))
            }
            None => AGENT.run(configured.build()),
        };
        let (head, body) = answer
            .map_err(|error| self.judge(error, &host))?
            .into_parts();
        Ok(Response {
            body: self.receive(body, head.status, request, &host)?,
            status: head.status,
            headers: head.headers,
            url,
        })
    }

    fn receive(
        &self,
        body: Body,
        status: StatusCode,
        request: &Request<'_>,
        host: &str,
    ) -> Result<Vec<u8>, Failure> {
        let (total, mut bytes) = (body.content_length(), Vec::new());
        if !status.is_success() {
            let _ = body
                .into_reader()
                .take(LARGEST_COMPLAINT)
                .read_to_end(&mut bytes);
            return Ok(bytes);
        }
        let (most, setting) = match request.is_for_a_module {
            true => (self.settings.size, "; fetch.size in config.toml sets it"),
            false => (LARGEST_DOCUMENT, ""),
        };
        let too_large =
            || anyhow!("the answer from {host} is above the size limit of {most}{setting}");
        if request.method != Method::HEAD && total > Some(most.0) {
            return Err(too_large().into());
        }
        let mut reader = body.into_reader().take(most.0 + 1);
        let read = match request.is_for_a_module {
            true => self.watched(reader, total).read_to_end(&mut bytes),
            false => reader.read_to_end(&mut bytes),
        };
        read.map_err(|error| self.judge(error.into(), host))?;
        match bytes.len() as u64 > most.0 {
            true => Err(too_large().into()),
            false => Ok(bytes),
        }
    }

    fn watched<R>(&self, reader: R, total: Option<u64>) -> Watched<'a, R> {
        Watched {
            progress: self.progress,
            done: 0,
            reader,
            total,
        }
    }

    fn judge(&self, error: ureq::Error, host: &str) -> Failure {
        use ureq::Error::{ConnectProxyFailed, ConnectionFailed, HostNotFound, Io, Timeout};
        let about =
            |error: &dyn std::fmt::Display| anyhow!("the connection to {host} failed: {error}");
        match &error {
            Timeout(ureq::Timeout::Global) => Failure::Lasting(anyhow!(self.out_of_time())),
            // As for a certificate that is not trusted.
            Io(error) if error.kind() == ErrorKind::InvalidData => Failure::Lasting(about(error)),
            Io(error) => Failure::Passing(about(error)),
            Timeout(_) | HostNotFound | ConnectionFailed | ConnectProxyFailed(_) => {
                Failure::Passing(about(&error))
            }
            _ => Failure::Lasting(about(&error)),
        }
    }
}

struct Watched<'a, R> {
    reader: R,
    progress: &'a dyn Progress,
    done: u64,
    total: Option<u64>,
}

impl<R: Read> Read for Watched<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
        let length = self.reader.read(buffer)?;
        self.done += length as u64;
        self.progress.advance(self.done, self.total);
        Ok(length)
    }
}
