//! A client of `wasi:http` that follows redirects, as real ones do.

use std::io::{self, Write};

use wasip2::http::outgoing_handler;
use wasip2::http::types::{
    ErrorCode, Fields, IncomingResponse, OutgoingRequest, RequestOptions, Scheme,
};
use wasip2::io::streams::StreamError;

const NANOSECONDS_BETWEEN_BYTES: u64 = 5_000_000_000;

pub fn print_page(url: &str) -> io::Result<()> {
    let response = get(url).map_err(|code| io::Error::other(format!("{code:?}")))?;
    if let Some(location) = response.headers().get("location").first() {
        return print_page(&String::from_utf8_lossy(location));
    }
    let body = response.consume().expect("it is consumed once");
    let stream = body.stream().expect("it is read once");
    loop {
        match stream.blocking_read(4096) {
            Ok(bytes) => io::stdout().write_all(&bytes)?,
            Err(StreamError::Closed) => return Ok(()),
            Err(StreamError::LastOperationFailed(error)) => {
                return Err(io::Error::other(error.to_debug_string()));
            }
        }
    }
}

fn get(url: &str) -> Result<IncomingResponse, ErrorCode> {
    let (scheme, rest) = url.split_once("://").expect("a URL");
    let (authority, path) = rest.split_at(rest.find('/').expect("a path"));
    let scheme = if scheme == "https" {
        Scheme::Https
    } else {
        Scheme::Http
    };
    let request = OutgoingRequest::new(Fields::new());
    (request.set_scheme(Some(&scheme)))
        .and(request.set_authority(Some(authority)))
        .and(request.set_path_with_query(Some(path)))
        .map_err(|()| ErrorCode::HttpRequestUriInvalid)?;
    let options = RequestOptions::new();
    (options.set_between_bytes_timeout(Some(NANOSECONDS_BETWEEN_BYTES))).expect("it is supported");
    let answer = outgoing_handler::handle(request, Some(options))?;
    answer.subscribe().block();
    answer
        .get()
        .expect("it is ready")
        .expect("it is taken once")
}
