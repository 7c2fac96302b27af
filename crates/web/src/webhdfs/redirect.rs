//! The first of an operation's two steps, in which a NameNode says where the bytes go.
//!
//! A DataNode saves a hop and spreads the load, but a client outside the cluster's network cannot
//! reach one. The NameNode's own port works for everyone who got this far, so it is the answer
//! whenever there is doubt. There, `data=true` marks the second step, as in Hadoop's HttpFS.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use axum::http::{StatusCode, header::LOCATION, uri::Authority};
use axum::response::IntoResponse;
use parking_lot::Mutex;
use rand::seq::IndexedRandom;
use rdfs_client::{Client, FileStatus};
use rdfs_core::{NodeState, Result};
use serde_json::json;
use tokio::net::TcpStream;
use tokio::time::timeout;

use super::{Call, PREFIX, reply};
use crate::connection::Ends;
use crate::exception::{Answer, Class};
use crate::query::encode;
use crate::{Daemon, guard};

const LIVE_NODES_LIFETIME: Duration = Duration::from_secs(1);
const MAX_PROBES: usize = 3;
const PROBE_TIMEOUT: Duration = Duration::from_millis(250);
const PROXY_HEADERS: [&str; 4] = ["forwarded", "via", "x-forwarded-for", "x-forwarded-host"];

/// The HTTP addresses of the live DataNodes, kept briefly so that not every upload costs a report.
#[derive(Default)]
pub struct LiveNodes(Mutex<Option<(Instant, Arc<[String]>)>>);

impl LiveNodes {
    async fn get(&self, client: &Client) -> Result<Arc<[String]>> {
        if let Some((_, nodes)) = self.0.lock().as_ref().filter(|(since, _)| since.elapsed() < LIVE_NODES_LIFETIME) {
            return Ok(nodes.clone());
        }
        let all = client.admin().report().await?.datanodes.into_iter();
        let live = all.filter(|node| node.state == NodeState::Live.name());
        let nodes: Arc<[String]> = live.filter_map(|node| Some(node.node?.http_address)).collect();
        *self.0.lock() = Some((Instant::now(), nodes.clone()));
        Ok(nodes)
    }
}

impl Call {
    pub(super) fn is_first_step(&self) -> Answer<bool> {
        self.query.flag("noredirect", false)?;
        Ok(!self.query.flag("data", false)? && self.gateway.daemon == Daemon::NameNode)
    }

    /// Prefers a DataNode that holds the byte at `offset`.
    ///
    /// A read that cannot succeed is refused here, whichever server would take it: fsspec does not
    /// look at the status of the second step, and would take the error's text for the file's bytes.
    pub(super) async fn redirect_to_replica(&self, file: &FileStatus, offset: u64) -> Answer {
        if file.directory {
            return self.redirect(None);
        }
        let block = self.locate(file, offset, 1).await?.into_iter().next();
        if block.as_ref().is_some_and(|block| block.replicas.is_empty() && !block.open) {
            let path = &self.path;
            return Err(Class::IO.saying(format_args!("no DataNode has {path} at {offset} (see rdfs fsck)")));
        }
        if !self.may_use_datanodes()? {
            return self.redirect(None);
        }
        let replicas = block.into_iter().flat_map(|block| block.replicas);
        let holders: Vec<_> = replicas.filter_map(|replica| replica.http_address).collect();
        self.redirect(self.first_that_answers(&holders).await)
    }

    pub(super) async fn redirect_to_any(&self) -> Answer {
        if !self.may_use_datanodes()? {
            return self.redirect(None);
        }
        let nodes = self.gateway.live_nodes.get(&self.caller.client).await?;
        let drawn: Vec<_> = nodes.sample(&mut rand::rng(), MAX_PROBES).cloned().collect();
        self.redirect(self.first_that_answers(&drawn).await)
    }

    fn may_use_datanodes(&self) -> Answer<bool> {
        let headers = &self.head.headers;
        Ok(match (self.gateway.settings.redirect.as_str(), self.head.extensions.get::<Ends>()) {
            ("datanode", _) => true,
            ("auto", Some(ends)) => {
                // Clients drop a bearer header when they are sent to another port.
                self.caller.bearer.is_none()
                    && !PROXY_HEADERS.iter().any(|name| headers.contains_key(*name))
                    && is_inside(ends, &self.authority()?, self.gateway.address.host())
            }
            _ => false,
        })
    }

    /// A DataNode that has just died is still live to the NameNode, and few clients would try another.
    async fn first_that_answers<'a>(&self, addresses: &'a [String]) -> Option<&'a str> {
        let excluded: Vec<_> = self.query.text("excludedatanodes").unwrap_or_default().split(',').collect();
        let from_loopback = self.head.extensions.get::<Ends>().is_some_and(|ends| is_loopback(ends.client.ip()));
        let wanted = addresses.iter().filter(|address| !excluded.contains(&address.as_str()));
        for address in wanted.take(MAX_PROBES).collect::<Vec<_>>() {
            let Ok(Ok(probe)) = timeout(PROBE_TIMEOUT, TcpStream::connect(address)).await else { continue };
            // A client on loopback may be the end of a tunnel, and one elsewhere has its own loopback.
            let is_near = probe.peer_addr().is_ok_and(|node| is_loopback(node.ip()) == from_loopback);
            if is_near || self.gateway.settings.redirect == "datanode" {
                return Some(address);
            }
        }
        None
    }

    /// This server, as the client reached it.
    pub(super) fn authority(&self) -> Answer<String> {
        let given = guard::authority(&self.head.headers)?;
        Ok(given.map_or_else(|| self.gateway.address.to_string(), |given| given.to_string()))
    }

    fn redirect(&self, datanode: Option<&str>) -> Answer {
        let behind_tls = self.head.headers.get("x-forwarded-proto").is_some_and(|scheme| scheme == "https");
        let scheme = if self.gateway.tls || (behind_tls && datanode.is_none()) { "https" } else { "http" };
        let server = datanode.map_or_else(|| self.authority(), |address| Ok(address.to_owned()))?;
        let mut url = format!("{scheme}://{server}{PREFIX}{}?op={}&data=true", encode(self.path.as_str()), self.op);
        let kept =
            self.query.pairs().filter(|(name, _)| !["op", "data", "noredirect", "excludedatanodes"].contains(name));
        let token = self.caller.bearer.as_deref().filter(|_| datanode.is_some()).map(|token| ("delegation", token));
        url.extend(token.into_iter().chain(kept).map(|(name, value)| format!("&{}={}", encode(name), encode(value))));
        if self.query.flag("noredirect", false)? {
            return reply(json!({"Location": url}));
        }
        Ok((StatusCode::TEMPORARY_REDIRECT, [(LOCATION, url)]).into_response())
    }
}

fn is_loopback(ip: IpAddr) -> bool {
    ip.to_canonical().is_loopback()
}

/// Whether the client is on this server's subnet, and asked for the very address that it reached.
/// A published container port, a load balancer or a tunnel fails the second test.
fn is_inside(ends: &Ends, asked_for: &str, own_name: &str) -> bool {
    let Ok(asked_for) = asked_for.parse::<Authority>() else { return false };
    let (host, server) = (guard::host_of(&asked_for), ends.server.ip().to_canonical());
    let is_direct = asked_for.port_u16() == Some(ends.server.port())
        && match host.parse::<IpAddr>() {
            Ok(ip) => ip == server,
            Err(_) if host == "localhost" => server.is_loopback(),
            Err(_) => host.eq_ignore_ascii_case(own_name),
        };
    let is_near = match (ends.client.ip().to_canonical(), server) {
        (IpAddr::V4(client), IpAddr::V4(server)) => client.octets()[..3] == server.octets()[..3],
        (IpAddr::V6(client), IpAddr::V6(server)) => client.segments()[..4] == server.segments()[..4],
        _ => false,
    };
    is_direct && is_near
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_neighbour_who_came_straight_here_is_inside() {
        let inside = |client: &str, server: &str, asked_for| {
            is_inside(&Ends { client: client.parse().unwrap(), server: server.parse().unwrap() }, asked_for, "nn1")
        };
        assert!(inside("127.0.0.1:5", "127.0.0.1:9870", "localhost:9870"));
        assert!(inside("[::1]:5", "[::1]:9870", "[::1]:9870"));
        assert!(inside("172.18.0.9:5", "172.18.0.2:9870", "NN1:9870"));
        assert!(inside("[::ffff:10.0.0.9]:5", "[::ffff:10.0.0.2]:9870", "10.0.0.2:9870"));

        assert!(!inside("172.18.0.1:5", "172.18.0.2:9870", "localhost:9870"), "a published port");
        assert!(!inside("172.18.0.1:5", "172.18.0.2:9870", "127.0.0.1:9870"), "a published port");
        assert!(!inside("127.0.0.1:5", "127.0.0.1:9870", "127.0.0.1:8080"), "a tunnel");
        assert!(!inside("10.0.0.9:5", "10.0.0.2:9870", "balancer:9870"), "a load balancer");
        assert!(!inside("10.7.0.9:5", "10.0.0.2:9870", "nn1:9870"), "another subnet");
    }
}
