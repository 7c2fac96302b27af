//! The dashboard: the files of `assets/`, built into the binary, and the few calls that they need
//! beyond WebHDFS. Those calls change with the page, and are no interface for other programs.

mod cluster;
mod files;

use std::sync::Arc;

use axum::Router;
use axum::http::header::{CONTENT_SECURITY_POLICY, CONTENT_TYPE};
use axum::routing::{delete, get, post};

use crate::gateway::Gateway;

/// Only this server's own files load, and no string can become markup.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; \
    form-action 'self'; base-uri 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'";

macro_rules! asset {
    ($name:literal, $type:literal) => {
        asset!(concat!("/dashboard/", $name), $name, $type)
    };
    ($route:expr, $name:literal, $type:literal) => {
        ($route, concat!($type, "; charset=utf-8"), include_str!(concat!("../../assets/", $name)))
    };
}

const ASSETS: [(&str, &str, &str); 9] = [
    asset!("/", "index.html", "text/html"),
    asset!("style.css", "text/css"),
    asset!("icon.svg", "image/svg+xml"),
    asset!("main.js", "text/javascript"),
    asset!("api.js", "text/javascript"),
    asset!("view.js", "text/javascript"),
    asset!("cluster.js", "text/javascript"),
    asset!("chart.js", "text/javascript"),
    asset!("files.js", "text/javascript"),
];

pub fn routes() -> Router<Arc<Gateway>> {
    let calls = Router::new()
        .route("/dashboard/cluster", get(cluster::describe))
        .route("/dashboard/blocks", get(files::blocks))
        .route("/dashboard/download", post(files::download))
        .route("/dashboard/file", delete(files::remove));
    ASSETS.into_iter().fold(calls, |routes, (route, kind, text)| {
        routes.route(route, get(([(CONTENT_TYPE, kind), (CONTENT_SECURITY_POLICY, POLICY)], text)))
    })
}
