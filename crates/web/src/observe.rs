//! Gives each request an id, a line in the log and a place in the metrics.
//!
//! The query and the headers can hold a token, so neither is ever logged.

use std::time::Instant;

use axum::extract::Request;
use axum::http::HeaderValue;
use axum::middleware::Next;
use axum::response::Response;
use metrics::{counter, describe_counter, describe_histogram, histogram};
use rdfs_core::Escaped;
use rdfs_proto::{REQUEST_ID_HEADER, request_id_of};
use tonic::metadata::MetadataMap;

use crate::exception::Exception;

const REQUESTS: &str = "rdfs_http_requests_total";
const DURATION: &str = "rdfs_http_request_duration_seconds";
pub const RECEIVED_BYTES: &str = "rdfs_http_received_bytes_total";
pub const SENT_BYTES: &str = "rdfs_http_sent_bytes_total";

/// On a request: what every daemon logs it under.
#[derive(Clone)]
pub struct RequestId(pub String);

/// On a response: what was asked for, from a fixed set of names, since it becomes a label.
#[derive(Clone, Copy)]
pub struct Label(pub &'static str);

pub fn describe_metrics() {
    describe_counter!(REQUESTS, "HTTP requests, by WebHDFS operation and status.");
    describe_histogram!(DURATION, "The time until the head of the answer, by WebHDFS operation.");
    describe_counter!(RECEIVED_BYTES, "Bytes of files that were uploaded through this daemon.");
    describe_counter!(SENT_BYTES, "Bytes of files that were downloaded through this daemon.");
}

pub async fn observe(mut request: Request, next: Next) -> Response {
    let headers = MetadataMap::from_headers(request.headers().clone());
    let id = request_id_of(&headers).map_or_else(|| format!("{:016x}", rand::random::<u64>()), str::to_owned);
    request.extensions_mut().insert(RequestId(id.clone()));
    let (method, path, began) = (request.method().clone(), request.uri().path().to_owned(), Instant::now());

    let mut response = next.run(request).await;

    let (op, status) = (response.extensions().get().map_or("other", |Label(op)| op), response.status());
    counter!(REQUESTS, "op" => op, "status" => status.as_str().to_owned()).increment(1);
    histogram!(DURATION, "op" => op).record(began.elapsed());
    let error = response.extensions().get::<Exception>().map(|refusal| loggable(&refusal.message));
    tracing::debug!(
        request_id = id,
        %method,
        path = %loggable(&path),
        op,
        status = status.as_u16(),
        error = error.map(tracing::field::display),
        "answered an HTTP request"
    );
    if let Ok(id) = HeaderValue::try_from(id) {
        response.headers_mut().insert(REQUEST_ID_HEADER, id);
    }
    response
}

/// A `?` typed for a `&`, or the reverse, leaves the token in a path or in another parameter.
fn loggable(text: &str) -> Escaped<'_> {
    Escaped(text.to_ascii_lowercase().find("delegation=").map_or(text, |start| &text[..start]))
}
