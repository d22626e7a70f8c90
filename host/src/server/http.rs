//! Connections and routes. Each request is read whole, within limits, before anything acts on it.

use std::future::poll_fn;
use std::net::TcpListener;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use axum::Router;
use axum::body::Body;
use axum::extract::{DefaultBodyLimit, Request, State};
use axum::http::{HeaderValue, StatusCode, header};
use axum::middleware::{self, Next};
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use http_body_util::{BodyExt, LengthLimitError, Limited};
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use serde::Serialize;
use serde_json::json;
use tokio::io::AsyncWriteExt;
use tokio::net::TcpStream;
use tokio::sync::Semaphore;
use tokio::time::timeout;

use super::{Server, Settings, access, api, cron, dispatch, hooks, metrics, views};
use crate::report::Console;
use crate::sandbox::process;
use crate::signals::Signals;

const MOST_CONNECTIONS: usize = 512;
const LONGEST_HEAD: usize = 64 << 10;
/// A client that does not read its answers cannot keep a connection for longer.
const LONGEST_CONNECTION: Duration = Duration::from_mins(10);

pub(super) type Shared = State<Arc<Server>>;
pub(super) type Reply = Result<Response, Refusal>;

pub(super) struct Refusal(pub StatusCode, pub String);

impl From<anyhow::Error> for Refusal {
    fn from(error: anyhow::Error) -> Self {
        Console::error(&error);
        Self(
            StatusCode::INTERNAL_SERVER_ERROR,
            "the server has met a fault; its log says which".to_owned(),
        )
    }
}

impl Refusal {
    /// For an error that is the sender's.
    pub fn with<E: Into<anyhow::Error>>(status: StatusCode) -> impl Fn(E) -> Self {
        move |error| Self(status, format!("{:#}", error.into()))
    }
}

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        document(self.0, &json!({ "error": self.1 }))
    }
}

pub(super) fn document(status: StatusCode, value: &impl Serialize) -> Response {
    (
        status,
        [(header::CONTENT_TYPE, "application/json")],
        crate::text::json(value) + "\n",
    )
        .into_response()
}

/// Files, git and the databases are only used this way.
pub(super) async fn blocking<T: Send + 'static>(
    server: &Arc<Server>,
    work: impl FnOnce(&Server) -> Result<T, Refusal> + Send + 'static,
) -> Result<T, Refusal> {
    let server = Arc::clone(server);
    tokio::task::spawn_blocking(move || work(&server))
        .await
        .map_err(anyhow::Error::from)?
}

fn routes(server: &Arc<Server>) -> Router {
    let guarded = Router::new()
        .route("/", get(views::shell))
        .route("/runs/{id}", get(views::shell))
        .route("/view/runs", get(views::runs))
        .route("/view/runs/{id}", get(views::run))
        .route("/metrics", get(metrics::metrics))
        .route("/api/repositories", get(api::repositories))
        .route("/api/runs", get(api::list).post(api::start))
        .route("/api/runs/{id}", get(api::show))
        .route("/api/runs/{id}/logs", get(api::logs))
        .route("/api/runs/{id}/cancel", post(api::cancel))
        .route("/api/runs/{id}/approve", post(api::approve))
        .fallback(async || Refusal(StatusCode::NOT_FOUND, "there is no such route".to_owned()))
        .layer(middleware::from_fn_with_state(
            Arc::clone(server),
            access::guard,
        ));
    Router::new()
        .route("/healthz", get(metrics::health))
        .route("/hooks/{repository}/{*path}", post(hooks::deliver))
        .merge(guarded)
        .layer(DefaultBodyLimit::disable())
        .layer(middleware::from_fn_with_state(Arc::clone(server), frame))
        .with_state(Arc::clone(server))
}

async fn frame(State(server): Shared, request: Request, next: Next) -> Response {
    let mut response = match read_whole(request, &server).await {
        Ok(request) => next.run(request).await,
        Err(refusal) => ([(header::CONNECTION, "close")], refusal).into_response(),
    };
    let headers = [
        (header::CACHE_CONTROL, "no-store"),
        (header::CONTENT_SECURITY_POLICY, "frame-ancestors 'none'"),
        (header::REFERRER_POLICY, "same-origin"),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
    ];
    response
        .headers_mut()
        .extend(headers.map(|(name, value)| (name, HeaderValue::from_static(value))));
    server.counters.count(
        "pinfold_http_responses_total",
        "code",
        response.status().as_str(),
    );
    response
}

async fn read_whole(request: Request, server: &Server) -> Result<Request, Refusal> {
    let (limits, (head, body)) = (server.settings.config.serve, request.into_parts());
    let too_large = || {
        Refusal(
            StatusCode::PAYLOAD_TOO_LARGE,
            format!(
                "a body is at most {}; serve.body in the server's config.toml sets that",
                limits.body
            ),
        )
    };
    if hyper::body::Body::size_hint(&body).lower() > limits.body.0 {
        return Err(too_large());
    }
    match timeout(
        limits.timeout.0,
        Limited::new(body, limits.body.0 as usize).collect(),
    )
    .await
    {
        Ok(Ok(whole)) => Ok(Request::from_parts(head, Body::from(whole.to_bytes()))),
        Ok(Err(error)) if error.is::<LengthLimitError>() => Err(too_large()),
        Ok(Err(_)) => Err(Refusal(
            StatusCode::BAD_REQUEST,
            "the body is cut off or malformed".to_owned(),
        )),
        Err(_) => Err(Refusal(
            StatusCode::REQUEST_TIMEOUT,
            format!("the body did not come within {}", limits.timeout),
        )),
    }
}

async fn converse(mut stream: TcpStream, routes: Router, patience: Duration) {
    let mut builder = http1::Builder::new();
    builder
        .timer(TokioTimer::new())
        .header_read_timeout(patience)
        .max_buf_size(LONGEST_HEAD);
    let mut connection =
        builder.serve_connection(TokioIo::new(&mut stream), TowerToHyperService::new(routes));
    let ended = timeout(
        LONGEST_CONNECTION,
        poll_fn(|task| connection.poll_without_shutdown(task)),
    )
    .await;
    drop(connection);
    let close = async {
        if ended.is_ok_and(|ended| ended.is_err_and(|error| error.is_timeout())) {
            stream.write_all(b"HTTP/1.1 408 Request Timeout\r\nconnection: close\r\ncontent-length: 0\r\n\r\n").await?;
        }
        stream.shutdown().await?;
        // Closing with unread input would reset the connection, and take the refusal with it.
        tokio::io::copy(&mut stream, &mut tokio::io::sink()).await
    };
    let _ = timeout(Duration::from_secs(1), close).await;
}

/// Returns after a signal, once no job is running. A second signal does not wait for that.
pub fn serve(listener: TcpListener, settings: Settings) -> Result<()> {
    process::allow_many_open_files();
    let server = Arc::new(Server {
        settings,
        dispatcher: Default::default(),
        counters: Default::default(),
        readers: Default::default(),
    });
    for duty in [dispatch::dispatch, cron::keep_time] {
        let server = Arc::clone(&server);
        std::thread::Builder::new().spawn(move || duty(&server))?;
    }
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .worker_threads(2)
        .max_blocking_threads(32)
        .enable_all()
        .build()?;
    let served = runtime.block_on(async {
        let mut signals = Signals::catch()?;
        listener.set_nonblocking(true)?;
        Console::notice(&format!("listening on http://{}", listener.local_addr()?));
        tokio::spawn(accept(
            tokio::net::TcpListener::from_std(listener)?,
            Arc::clone(&server),
        ));
        signals.next().await;
        Console::notice("stopping once no job is running; a second signal does not wait");
        tokio::select! {
            () = signals.next() => Ok(()),
            drained = tokio::task::spawn_blocking(move || dispatch::drain(&server)) => drained?,
        }
    });
    runtime.shutdown_background();
    served
}

async fn accept(listener: tokio::net::TcpListener, server: Arc<Server>) {
    let (routes, room) = (routes(&server), Arc::new(Semaphore::new(MOST_CONNECTIONS)));
    while let Ok(place) = Arc::clone(&room).acquire_owned().await {
        let Ok((stream, _)) = listener.accept().await else {
            tokio::time::sleep(Duration::from_millis(50)).await;
            continue;
        };
        let talk = converse(
            stream,
            routes.clone(),
            server.settings.config.serve.timeout.0,
        );
        tokio::spawn(async move { (talk.await, place) });
    }
}
