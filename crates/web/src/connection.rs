//! Accepts connections, and bounds what each can hold: their number, their buffers and their time.

use std::io;
use std::net::SocketAddr;
use std::pin::pin;
use std::time::Duration;

use axum::Router;
use hyper::server::conn::http1;
use hyper::service::{Service, service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use rdfs_core::settings::WebSettings;
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};
use tokio_rustls::TlsAcceptor;
use tokio_util::either::Either;
use tokio_util::sync::CancellationToken;

use crate::socket::Socket;

/// Further connections wait in the kernel's queue.
const MAX_CONNECTIONS: usize = 2048;
/// Bounds the head of a request, and each piece of its body.
const BUFFER_BYTES: usize = 256 << 10;
/// How long requests in progress get to end at a stop.
const STOP_GRACE: Duration = Duration::from_millis(200);
/// The pause after a failed accept, which mostly means that the process is out of descriptors.
const ACCEPT_PAUSE: Duration = Duration::from_millis(250);

/// The two ends of the connection that a request came over.
#[derive(Debug, Clone, Copy)]
pub struct Ends {
    pub client: SocketAddr,
    pub server: SocketAddr,
}

#[derive(Clone)]
struct Server {
    tls: Option<TlsAcceptor>,
    routes: TowerToHyperService<Router>,
    idle_timeout: Duration,
    stall_timeout: Duration,
    stop: CancellationToken,
}

pub async fn serve(
    listener: TcpListener,
    tls: Option<TlsAcceptor>,
    routes: Router,
    settings: &WebSettings,
    stop: CancellationToken,
) {
    let WebSettings { idle_timeout, stall_timeout, .. } = *settings;
    let server = Server { tls, routes: TowerToHyperService::new(routes), idle_timeout, stall_timeout, stop };
    let mut connections = JoinSet::new();
    loop {
        tokio::select! {
            () = server.stop.cancelled() => break,
            Some(_) = connections.join_next() => {}
            accepted = listener.accept(), if connections.len() < MAX_CONNECTIONS => match accepted {
                Ok((socket, client)) => {
                    let server = server.clone();
                    connections.spawn(async move {
                        if let Err(error) = server.converse(socket, client).await {
                            tracing::debug!(%client, %error, "an HTTP connection broke off");
                        }
                    });
                }
                Err(error) => {
                    tracing::warn!(%error, "cannot accept an HTTP connection");
                    sleep(ACCEPT_PAUSE).await;
                }
            },
        }
    }
    drop(listener);
    let _ = timeout(STOP_GRACE, async { while connections.join_next().await.is_some() {} }).await;
    connections.shutdown().await;
}

impl Server {
    async fn converse(self, socket: TcpStream, client: SocketAddr) -> io::Result<()> {
        socket.set_nodelay(true)?;
        let ends = Ends { client, server: socket.local_addr()? };
        let socket = Socket::new(socket, self.stall_timeout, self.idle_timeout);
        let stream = match &self.tls {
            Some(tls) => Either::Left(Box::new(timeout(self.idle_timeout, tls.accept(socket)).await??)),
            None => Either::Right(socket),
        };
        let service = service_fn(|mut request: hyper::Request<_>| {
            request.extensions_mut().insert(ends);
            self.routes.call(request)
        });
        let mut connection = pin!(
            http1::Builder::new()
                .timer(TokioTimer::new())
                .header_read_timeout(self.idle_timeout)
                .max_buf_size(BUFFER_BYTES)
                // Some WebHDFS scripts search the head for `Location:`, in that case.
                .title_case_headers(true)
                .serve_connection(TokioIo::new(stream), service)
        );
        if let Some(outcome) = self.stop.run_until_cancelled(connection.as_mut()).await {
            return outcome.map_err(io::Error::other);
        }
        connection.as_mut().graceful_shutdown();
        connection.await.map_err(io::Error::other)
    }
}
