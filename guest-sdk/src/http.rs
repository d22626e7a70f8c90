//! HTTP, for [`Job::send`](crate::Job::send). The job needs the host in `allow.net`.
//!
//! ```
//! use pinfold_guest::http::Request;
//! use pinfold_guest::json;
//!
//! # fn post(job: &pinfold_guest::Job) -> pinfold_guest::Result {
//! let request = Request::post("https://chat.example.org/hook")
//!     .header("Authorization", format!("Bearer {}", job.secret("TOKEN")?))
//!     .json(&json!({ "text": "deployed" }))?;
//! job.send(request)?.require_success()?;
//! # Ok(()) }
//! ```

use std::time::Duration;

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::Error;
use crate::error::quoting;

/// A request. pinfold sets `Host` and `Content-Length`.
#[derive(Clone, Debug, Eq, PartialEq, Serialize)]
#[non_exhaustive]
#[must_use = "pass it to `Job::send`"]
pub struct Request {
    /// Such as `GET`.
    pub method: String,
    /// With `http` or `https`.
    pub url: String,
    /// Names and values, in order.
    pub headers: Vec<(String, String)>,
    /// May be empty.
    #[serde(skip)]
    pub body: Vec<u8>,
    timeout_ms: Option<u64>,
}

impl Request {
    /// With no headers and no body.
    pub fn new(method: impl Into<String>, url: impl Into<String>) -> Self {
        Self {
            method: method.into(),
            url: url.into(),
            headers: Vec::new(),
            body: Vec::new(),
            timeout_ms: None,
        }
    }

    /// A `GET`.
    pub fn get(url: impl Into<String>) -> Self {
        Self::new("GET", url)
    }

    /// A `POST`.
    pub fn post(url: impl Into<String>) -> Self {
        Self::new("POST", url)
    }

    /// Adds a header.
    pub fn header(mut self, name: impl Into<String>, value: impl Into<String>) -> Self {
        self.headers.push((name.into(), value.into()));
        self
    }

    /// Sets the body.
    pub fn body(mut self, body: impl Into<Vec<u8>>) -> Self {
        self.body = body.into();
        self
    }

    /// Sets the body, and its `Content-Type` unless there is one.
    pub fn json(self, value: &impl Serialize) -> Result<Self, Error> {
        let body = serde_json::to_vec(value)
            .map_err(|error| Error::failed(format!("cannot write the request as JSON: {error}")))?;
        Ok(match header_in(&self.headers, "Content-Type") {
            Some(_) => self.body(body),
            None => self.header("Content-Type", "application/json").body(body),
        })
    }

    /// Gives up after this long. Without it, only the job's own timeout ends the wait.
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.timeout_ms = Some(timeout.as_millis().try_into().unwrap_or(u64::MAX));
        self
    }
}

/// A server's answer, with any status.
#[derive(Clone, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub struct Response {
    /// Such as 200.
    pub status: u16,
    /// Names and values.
    pub headers: Vec<(String, String)>,
    /// All of it.
    pub body: Vec<u8>,
}

impl Response {
    /// For a test's stand-in.
    pub fn new(status: u16, body: impl Into<Vec<u8>>) -> Self {
        Self {
            status,
            headers: Vec::new(),
            body: body.into(),
        }
    }

    /// Turns a status outside 200 to 299 into an error, which quotes the body.
    pub fn require_success(self) -> Result<Self, Error> {
        match self.status {
            200..300 => Ok(self),
            status => Err(Error::failed(quoting(
                format!("the server answered {status}"),
                &self.body,
            ))),
        }
    }

    /// The first header of this name, in any letter case.
    pub fn header(&self, name: &str) -> Option<&str> {
        header_in(&self.headers, name)
    }

    /// The body, with U+FFFD for whatever is not UTF-8.
    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.body).into_owned()
    }

    /// The body, read as JSON.
    pub fn json<T: DeserializeOwned>(&self) -> Result<T, Error> {
        serde_json::from_slice(&self.body)
            .map_err(|error| Error::failed(format!("cannot use the server's answer: {error}")))
    }
}

fn header_in<'a>(headers: &'a [(String, String)], wanted: &str) -> Option<&'a str> {
    let found = headers
        .iter()
        .find(|(name, _)| name.eq_ignore_ascii_case(wanted));
    found.map(|(_, value)| value.as_str())
}
