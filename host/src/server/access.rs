//! Who may use the API and the page.

use std::net::IpAddr;

use axum::extract::{Request, State};
use axum::http::uri::Authority;
use axum::http::{HeaderMap, Method, StatusCode, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use ring::hmac;

use super::http::{Refusal, Shared};
use super::{Settings, TOKEN, views};

pub fn text_of<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
    headers.get(name)?.to_str().ok()
}

/// It takes as long wherever they differ.
pub fn is_same_secret(own: &str, given: &str) -> bool {
    let key = hmac::Key::new(hmac::HMAC_SHA256, b"");
    hmac::verify(
        &key,
        given.as_bytes(),
        hmac::sign(&key, own.as_bytes()).as_ref(),
    )
    .is_ok()
}

pub async fn guard(State(server): Shared, request: Request, next: Next) -> Response {
    let (headers, path) = (request.headers(), request.uri().path());
    let is_page = request.method() == Method::GET && (path == "/" || path.starts_with("/runs/"));
    if let Err(reason) = check_site(headers, is_page, &server.settings) {
        return Refusal(StatusCode::FORBIDDEN, reason).into_response();
    }
    let given = text_of(headers, "authorization").and_then(|text| text.split_once(' '));
    if given.is_some_and(|(scheme, token)| {
        scheme.eq_ignore_ascii_case("bearer")
            && is_same_secret(&server.settings.token, token.trim())
    }) {
        return next.run(request).await;
    }
    let challenge = [(header::WWW_AUTHENTICATE, "Bearer")];
    match is_page {
        // It holds no data, and asks for the token.
        true => (StatusCode::UNAUTHORIZED, challenge, views::shell().await).into_response(),
        false => {
            let reason = format!(
                "the token is missing or wrong; it is the server's {TOKEN}, sent as `Authorization: Bearer TOKEN`"
            );
            (challenge, Refusal(StatusCode::UNAUTHORIZED, reason)).into_response()
        }
    }
}

/// Another site's name can be made to lead here, but an address cannot. A link may lead to the page.
fn check_site(headers: &HeaderMap, is_page: bool, settings: &Settings) -> Result<(), String> {
    let host = text_of(headers, "host").unwrap_or_default();
    let authority = host
        .parse::<Authority>()
        .ok()
        .filter(|_| !host.contains('@'));
    let name = authority.as_ref().map_or("", Authority::host);
    let mut names = settings
        .hosts
        .iter()
        .map(String::as_str)
        .chain(["localhost"]);
    if name.trim_matches(['[', ']']).parse::<IpAddr>().is_err()
        && !names.any(|own| own.eq_ignore_ascii_case(name))
    {
        return Err(format!(
            "this server does not answer to the name `{name}`; --host adds one"
        ));
    }
    let is_foreign_origin = headers.contains_key("origin")
        && text_of(headers, "origin")
            .and_then(|origin| origin.split_once("://"))
            .is_none_or(|(_, origin)| !origin.eq_ignore_ascii_case(host));
    let is_foreign_site = matches!(
        text_of(headers, "sec-fetch-site"),
        Some("cross-site" | "same-site")
    );
    match (is_foreign_origin || is_foreign_site) && !is_page {
        true => Err("requests from other sites are refused".to_owned()),
        false => Ok(()),
    }
}
