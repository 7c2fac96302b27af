//! The HTTP side of the rdfs daemons: WebHDFS, the dashboard, metrics and health.
//!
//! It is a gateway. It reaches the cluster through `rdfs_client` like any other program, with the
//! credentials of each request and never with its daemon's, so the NameNode alone decides who may
//! do what, and every NameNode and DataNode can answer.

mod connection;
mod dashboard;
mod exception;
mod gateway;
mod guard;
mod monitoring;
mod observe;
mod query;
mod socket;
mod tls;
mod webhdfs;

use std::sync::Arc;

use axum::middleware::{from_fn, from_fn_with_state};
use axum::routing::get;
use rdfs_core::settings::Address;
use rdfs_core::{Result, Settings};
use rdfs_proto::Listener;
use tokio_rustls::TlsAcceptor;
use tokio_util::sync::CancellationToken;

use crate::gateway::Gateway;
use crate::monitoring::Metrics;

const DATANODE_PAGE: &str =
    "This is an rdfs DataNode: see /metrics, /health and /ready. NameNodes have the dashboard.\n";

/// The daemon that an HTTP server belongs to.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Daemon {
    /// It has the dashboard, and sends WebHDFS clients on to where their bytes go.
    NameNode,
    /// It takes and gives the bytes at once.
    DataNode,
}

/// An HTTP server that has bound its port.
pub struct WebServer {
    daemon: Daemon,
    settings: Settings,
    listener: Listener,
    address: Address,
    tls: Option<TlsAcceptor>,
    metrics: Metrics,
}

impl WebServer {
    /// Binds the daemon's `http_listen` and installs the process's metrics recorder. Call it once,
    /// before the daemon starts: what is counted earlier is lost.
    pub async fn bind(daemon: Daemon, settings: &Settings) -> Result<Self> {
        let (web, namenode, datanode) = (&settings.web, &settings.namenode, &settings.datanode);
        let (key, listen, advertise, grpc) = match daemon {
            Daemon::NameNode => {
                let grpc = namenode.advertise.as_ref().unwrap_or(&namenode.listen);
                ("namenode.http_listen", &web.namenode_listen, None, grpc)
            }
            Daemon::DataNode => {
                let grpc = datanode.advertise.as_ref().unwrap_or(&datanode.listen);
                ("datanode.http_listen", &web.datanode_listen, web.datanode_advertise.as_ref(), grpc)
            }
        };
        let tls = tls::acceptor(&settings.security)?;
        let listener = Listener::bind(key, listen, &settings.security).await?;
        let address = match advertise {
            Some(address) => address.clone(),
            None if listener.local.ip().is_unspecified() => with_port(grpc, listener.local.port())?,
            None => with_port(listen, listener.local.port())?,
        };
        Ok(Self { daemon, settings: settings.clone(), listener, address, tls, metrics: Metrics::install()? })
    }

    /// Where others reach it.
    pub fn address(&self) -> &Address {
        &self.address
    }

    /// Serves until `stop` is cancelled. `ready` says why the daemon cannot serve yet, if it cannot.
    pub async fn run(
        self,
        namenodes: &[Address],
        ready: impl Fn() -> Result<()> + Send + Sync + 'static,
        stop: CancellationToken,
    ) -> Result<()> {
        let gateway = Arc::new(Gateway::new(self.daemon, self.address.clone(), namenodes, &self.settings)?);
        let routes = match self.daemon {
            Daemon::NameNode => webhdfs::routes().merge(dashboard::routes()),
            Daemon::DataNode => webhdfs::routes().route("/", get(DATANODE_PAGE)),
        };
        let routes = routes
            .layer(from_fn_with_state(gateway.clone(), guard::admit))
            .layer(from_fn(observe::observe))
            .with_state(gateway.clone())
            .merge(monitoring::routes(self.metrics.clone(), Arc::new(ready)));
        observe::describe_metrics();
        tracing::info!(address = %self.address, tls = self.tls.is_some(), "serving HTTP");
        tokio::select! {
            () = connection::serve(self.listener.socket, self.tls, routes, &self.settings.web, stop) => {}
            () = self.metrics.keep_up() => {}
        }
        gateway.settle().await;
        Ok(())
    }
}

fn with_port(address: &Address, port: u16) -> Result<Address> {
    let host = address.as_str().rsplit_once(':').map_or("", |(host, _)| host);
    format!("{host}:{port}").parse()
}
