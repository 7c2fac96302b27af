//! Keeps other sites' pages out.
//!
//! A browser will send requests to any address for any page, and without a secret the address is
//! all that guards a cluster. Such a page either has another origin, which the browser admits, or
//! has pointed its own DNS name at this server, which shows in the `Host` header.

use std::net::IpAddr;
use std::sync::Arc;

use axum::extract::{Request, State};
use axum::http::header::{self, HeaderMap, HeaderName, HeaderValue};
use axum::http::uri::Authority;
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};

use crate::exception::{Answer, Class};
use crate::gateway::Gateway;

/// Endings that nobody can register in the public DNS.
const PRIVATE_ENDINGS: [&str; 5] = [".localhost", ".local", ".internal", ".home.arpa", ".svc"];

/// On every answer, unless it sets its own: nothing in it runs, is framed, embedded or kept.
const HEADERS: [(HeaderName, &str); 5] = [
    (header::CONTENT_SECURITY_POLICY, "default-src 'none'; frame-ancestors 'none'; sandbox allow-downloads"),
    (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
    (header::REFERRER_POLICY, "same-origin"),
    (header::CACHE_CONTROL, "no-store"),
    (HeaderName::from_static("cross-origin-resource-policy"), "same-origin"),
];

pub async fn admit(State(gateway): State<Arc<Gateway>>, request: Request, next: Next) -> Response {
    let mut response = match check_host(&gateway, request.headers()).and_then(|()| check_origin(request.headers())) {
        Ok(()) => next.run(request).await,
        Err(refusal) => refusal.into_response(),
    };
    for (name, value) in HEADERS {
        response.headers_mut().entry(name).or_insert(HeaderValue::from_static(value));
    }
    response
}

/// The host and port that the client asked for, if it said.
pub fn authority(headers: &HeaderMap) -> Answer<Option<Authority>> {
    let parse = |host: &HeaderValue| {
        let authority = Authority::try_from(host.as_bytes()).ok().filter(|parsed| !parsed.as_str().contains('@'));
        authority.ok_or_else(|| Class::ILLEGAL_ARGUMENT.saying("the Host header is not HOST or HOST:PORT"))
    };
    headers.get(header::HOST).map(parse).transpose()
}

/// The host alone, as addresses and settings spell it.
pub fn host_of(authority: &Authority) -> String {
    authority.host().trim_matches(['[', ']']).trim_end_matches('.').to_ascii_lowercase()
}

fn check_host(gateway: &Gateway, headers: &HeaderMap) -> Answer<()> {
    // With tokens a name proves nothing: there is no cookie, so a foreign page has none to send.
    let Some(authority) = authority(headers)?.filter(|_| !gateway.needs_tokens()) else { return Ok(()) };
    let host = host_of(&authority);
    let advertised = gateway.namenodes.iter().chain([&gateway.address]).map(|address| address.host());
    let mut known = advertised.chain(gateway.settings.hosts.iter().map(String::as_str));
    if is_private(&host) || known.any(|known| known == "*" || known.eq_ignore_ascii_case(&host)) {
        return Ok(());
    }
    Err(Class::ACCESS_CONTROL.saying(format_args!(
        "this server has no secret, so it answers only under names that it knows (add {host} to web.hosts)"
    )))
}

fn is_private(host: &str) -> bool {
    host.parse::<IpAddr>().is_ok() || !host.contains('.') || PRIVATE_ENDINGS.iter().any(|end| host.ends_with(end))
}

/// Browsers name the origin of every request that could change something, and no other client does.
fn check_origin(headers: &HeaderMap) -> Answer<()> {
    let Some(origin) = headers.get(header::ORIGIN) else { return Ok(()) };
    let is_own = match headers.get("sec-fetch-site") {
        // The browser's own verdict also holds behind a proxy that rewrites `Host`.
        Some(site) => site == "same-origin",
        None => {
            let origin = origin.to_str().ok().and_then(|origin| origin.split_once("://"));
            origin.zip(authority(headers)?).is_some_and(|((_, origin), own)| own == origin)
        }
    };
    if is_own {
        Ok(())
    } else {
        Err(Class::ACCESS_CONTROL.saying("a page from another origin may not use this server"))
    }
}
