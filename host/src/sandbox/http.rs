//! Sends a guest's HTTP requests: check the name, resolve once, connect to that address.
//!
//! A redirect is only a response here. Following it is another request, and is checked as one.

use std::net::SocketAddr;
use std::pin::Pin;
use std::sync::{Arc, LazyLock};
use std::task::{Context, Poll};
use std::time::Duration;

use bytes::Bytes;
use http_body_util::BodyExt;
use hyper::body::{Body, Frame};
use hyper::http::uri::Scheme;
use hyper::{Request, Response, Uri};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;
use tokio::time::{Sleep, sleep, timeout};
use tokio_rustls::TlsConnector;
use tokio_rustls::rustls::pki_types::ServerName;
use tokio_rustls::rustls::{ClientConfig, RootCertStore};
use tokio_util::task::AbortOnDropHandle;
use wasmtime_wasi_http::io::TokioIo;
use wasmtime_wasi_http::{Error, RequestOptions, WasiBody, WasiHttpHooks};

use super::Denials;
use crate::network::Network;

/// The job's own timeout bounds a request that sets none.
const NO_TIMEOUT: Duration = Duration::from_hours(24);

type Transfer = Box<dyn Future<Output = Result<(), Error>> + Send>;

#[derive(Clone)]
pub struct Sender {
    pub network: Network,
    pub denials: Arc<Denials>,
}

impl WasiHttpHooks for Sender {
    fn send_request(
        &mut self,
        request: Request<WasiBody>,
        options: Option<RequestOptions>,
        _: Transfer,
    ) -> Box<dyn Future<Output = Result<(Response<WasiBody>, Transfer), Error>> + Send> {
        Box::new(self.clone().send(request, options.unwrap_or_default()))
    }
}

impl Sender {
    pub(super) async fn send(
        self,
        request: Request<WasiBody>,
        options: RequestOptions,
    ) -> Result<(Response<WasiBody>, Transfer), Error> {
        let uri = request.uri();
        let is_secure = uri.scheme() == Some(&Scheme::HTTPS);
        let host = uri.host().ok_or(Error::HttpRequestUriInvalid)?.to_owned();
        let port = uri.port_u16().unwrap_or(if is_secure { 443 } else { 80 });
        let connecting = timeout(
            options.connect_timeout.unwrap_or(NO_TIMEOUT),
            self.connect(&host, port),
        );
        let stream = connecting.await.map_err(|_| Error::ConnectionTimeout)??;
        let answered = async {
            if !is_secure {
                return exchange(stream, request).await;
            }
            let name = ServerName::try_from(host.trim_matches(['[', ']']).to_owned())
                .map_err(|_| Error::HttpRequestUriInvalid)?;
            exchange(
                TLS.connect(name, stream)
                    .await
                    .map_err(|_| Error::TlsCertificateError)?,
                request,
            )
            .await
        };
        let answered = timeout(options.first_byte_timeout.unwrap_or(NO_TIMEOUT), answered);
        let (response, rest) = answered.await.map_err(|_| Error::ConnectionReadTimeout)??;
        let watched = |body| match options.between_bytes_timeout {
            Some(patience) => WasiBody::new(Impatient {
                body,
                patience,
                waiting: None,
            }),
            None => body,
        };
        Ok((response.map(watched), rest))
    }

    async fn connect(&self, host: &str, port: u16) -> Result<TcpStream, Error> {
        if !self.network.admits_name(host, port) {
            self.denials
                .network("connect to", &format!("{host}:{port}"));
            return Err(Error::HttpRequestDenied);
        }
        let resolved = tokio::net::lookup_host((host.trim_matches(['[', ']']), port)).await;
        let addresses = resolved.map_err(|_| Error::DestinationNotFound)?;
        let (granted, private): (Vec<SocketAddr>, Vec<_>) =
            addresses.partition(|address| self.network.admits_address(host, *address));
        if let ([], Some(address)) = (granted.as_slice(), private.first()) {
            self.denials.network(
                &format!("connect to {host} at the private address"),
                &address.to_string(),
            );
            return Err(Error::DestinationIpProhibited);
        }
        TcpStream::connect(granted.as_slice())
            .await
            .map_err(|_| Error::ConnectionRefused)
    }
}

/// A body that fails once its reader has waited too long for the next part.
struct Impatient {
    body: WasiBody,
    patience: Duration,
    waiting: Option<Pin<Box<Sleep>>>,
}

impl Body for Impatient {
    type Data = Bytes;
    type Error = Error;

    fn poll_frame(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, Error>>> {
        let Self {
            body,
            patience,
            waiting,
        } = self.get_mut();
        if let Poll::Ready(frame) = Pin::new(body).poll_frame(context) {
            *waiting = None;
            return Poll::Ready(frame);
        }
        let alarm = waiting.get_or_insert_with(|| Box::pin(sleep(*patience)));
        (alarm.as_mut().poll(context)).map(|()| Some(Err(Error::ConnectionReadTimeout)))
    }
}

/// Trusts the system's authorities, or those in `SSL_CERT_FILE`.
static TLS: LazyLock<TlsConnector> = LazyLock::new(|| {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    let builder = ClientConfig::builder_with_provider(crate::tls::cryptography())
        .with_safe_default_protocol_versions();
    let builder = builder.expect("ring supports the default versions");
    Arc::new(builder.with_root_certificates(roots).with_no_client_auth()).into()
});

async fn exchange(
    stream: impl AsyncRead + AsyncWrite + Send + Unpin + 'static,
    mut request: Request<WasiBody>,
) -> Result<(Response<WasiBody>, Transfer), Error> {
    let (mut sender, connection) =
        hyper::client::conn::http1::handshake(TokioIo::new(stream)).await?;
    let connection = AbortOnDropHandle::new(tokio::spawn(connection));
    // Only a proxy is told the scheme and the host in the first line.
    *request.uri_mut() = request
        .uri()
        .path_and_query()
        .cloned()
        .map_or_else(Uri::default, Uri::from);
    let response = sender.send_request(request).await?;
    let rest = async move {
        Ok(connection
            .await
            .map_err(|_| Error::ConnectionTerminated)??)
    };
    Ok((
        response.map(|body| body.map_err(Error::from).boxed_unsync()),
        Box::new(rest),
    ))
}
