//! Sends a module's HTTP request the way that a component's goes, and keeps the whole answer.

use std::time::Duration;

use bytes::Bytes;
use http_body_util::{BodyExt, Full};
use hyper::header::{CONTENT_LENGTH, HOST};
use serde::Deserialize;
use serde_json::json;
use url::{Position, Url};
use wasmtime_wasi_http::{DEFAULT_FORBIDDEN_HEADERS, Error, RequestOptions, WasiBody};

use super::{LARGEST_PART, Refusal, Reply, line, or_default};
use crate::sandbox::http::Sender;

/// No job lasts longer.
const LONGEST: Duration = Duration::from_hours(24);

#[derive(Deserialize)]
pub(super) struct Request {
    url: String,
    method: Option<String>,
    #[serde(default, deserialize_with = "or_default")]
    headers: Vec<(String, String)>,
    timeout_ms: Option<u64>,
}

/// Its errors name only the host, since the rest of a webhook's address is often its secret.
pub(super) async fn send(
    sender: Sender,
    request: Request,
    body: Vec<u8>,
) -> Result<Reply, Refusal> {
    let url = Url::parse(&request.url)
        .ok()
        .filter(|url| matches!(url.scheme(), "http" | "https"));
    let url = url.ok_or_else(|| {
        Refusal::failed("send a request", "its URL is not an HTTP or HTTPS address")
    })?;
    let (host, port) = (
        url.host_str().unwrap_or_default(),
        url.port_or_known_default().unwrap_or_default(),
    );
    let attempt = &format!("connect to {host}:{port}");
    let outgoing = request.outgoing(&url, body);
    let outgoing =
        outgoing.map_err(|fault| Refusal::failed(&format!("send a request to {host}"), fault))?;
    let rule = sender.denials.network_rule();
    let explain = |error| match error {
        Error::HttpRequestDenied => Refusal::Denied(line(attempt, rule)),
        Error::DestinationIpProhibited => {
            Refusal::Denied(line(attempt, "its address is private, and is not granted"))
        }
        Error::DestinationNotFound => Refusal::failed(attempt, "the name is not known"),
        Error::ConnectionRefused => Refusal::failed(attempt, "the connection was refused"),
        Error::TlsCertificateError => {
            Refusal::failed(attempt, "TLS failed; is its certificate trusted here?")
        }
        other => Refusal::failed(&format!("get an answer from {host}"), other),
    };
    let exchange = async {
        let (response, _connection) = sender
            .send(outgoing, RequestOptions::default())
            .await
            .map_err(explain)?;
        let ((head, mut stream), mut body) = (response.into_parts(), Vec::new());
        while let Some(frame) = stream.frame().await {
            let data = frame.map_err(explain)?.into_data().unwrap_or_default();
            if (body.len() + data.len()) as u64 > LARGEST_PART.0 {
                return Err(Refusal::too_large(
                    &format!("take the answer of {host}"),
                    "it",
                    LARGEST_PART,
                ));
            }
            body.extend_from_slice(&data);
        }
        let headers = head.headers.iter();
        let headers =
            headers.map(|(name, value)| (name.as_str(), String::from_utf8_lossy(value.as_bytes())));
        let head = json!({ "status": head.status.as_u16(), "headers": Vec::from_iter(headers) });
        Ok([head.to_string().into(), body, Vec::new()])
    };
    let time = request
        .timeout_ms
        .map_or(LONGEST, Duration::from_millis)
        .min(LONGEST);
    let late = |_| {
        Refusal::failed(
            &format!("get an answer from {host}"),
            format!("it timed out after {time:?}"),
        )
    };
    tokio::time::timeout(time, exchange).await.map_err(late)?
}

impl Request {
    fn outgoing(&self, url: &Url, body: Vec<u8>) -> Result<hyper::Request<WasiBody>, String> {
        if !url.username().is_empty() || url.password().is_some() {
            return Err("its URL holds a login; send an Authorization header instead".to_owned());
        }
        let method = self.method.as_deref().unwrap_or("GET");
        let mut head = hyper::Request::builder()
            .method(method)
            .uri(&url[..Position::AfterQuery])
            .header(HOST, &url[Position::BeforeHost..Position::AfterPort]);
        if !body.is_empty() || !matches!(method, "GET" | "HEAD") {
            head = head.header(CONTENT_LENGTH, body.len());
        }
        for (name, value) in &self.headers {
            // With `Host`, a granted server could be asked for a site that is not.
            let mut reserved = DEFAULT_FORBIDDEN_HEADERS
                .into_iter()
                .chain([HOST, CONTENT_LENGTH]);
            if reserved.any(|reserved| name.eq_ignore_ascii_case(reserved.as_str())) {
                return Err(format!("the header `{name}` is pinfold's to set"));
            }
            head = head.header(name, value);
        }
        let body = Full::new(Bytes::from(body)).map_err(|never| match never {});
        head.body(body.boxed_unsync())
            .map_err(|error| error.to_string())
    }
}
