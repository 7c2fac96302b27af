//! The daemons' HTTP servers, over plain sockets. `tests/web` has the real clients and the browser.

mod http;
mod monitoring;
mod protocol;
mod redirects;
mod security;
mod transfers;
