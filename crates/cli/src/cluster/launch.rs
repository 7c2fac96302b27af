//! Starts daemons, and waits until they have joined their cluster.

use std::io::ErrorKind;
use std::net::TcpListener;
use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use rdfs_proto::Transport;

use super::directory::Directory;
use super::plan::{Node, Role};
use super::process::{self, Started};
use crate::operate::health;
use crate::shell::Progress;

const POLL: Duration = Duration::from_millis(20);
/// Once every DataNode has reported, a safe mode that lasts this long is not going to end by itself.
const SAFE_MODE_GRACE: Duration = Duration::from_secs(3);

/// How a wait ended in which no daemon died.
pub enum Readiness {
    Ready,
    /// Every node has joined, and the cluster stays in safe mode for this reason.
    SafeMode(String),
    /// The time ran out, for this reason.
    Pending(String),
}

/// The daemons that one command has started. Dropping it kills them, unless they have been released.
pub struct Launch(Vec<Started>);

/// Where clients reach the NameNodes.
pub fn namenodes(nodes: &[Node]) -> Vec<String> {
    nodes.iter().filter(|node| node.role == Role::NameNode).map(|node| node.address().to_string()).collect()
}

/// Refuses to start a node whose port is taken, before anything has changed.
pub fn check_ports(nodes: &[&Node]) -> Result<()> {
    for node in nodes {
        for address in [node.address(), node.http_address()] {
            // The daemon has better words for any other fault.
            if TcpListener::bind(address.as_str()).is_err_and(|error| error.kind() == ErrorKind::AddrInUse) {
                bail!(
                    "{} cannot listen on {address}: the port is in use (stop what holds it, or choose another --port)",
                    node.name
                );
            }
        }
    }
    Ok(())
}

impl Launch {
    /// Starts `stopped`, which are among `all`.
    pub fn start(directory: &Directory, all: &[Node], stopped: &[&Node], detached: bool) -> Result<Self> {
        let advertised = |node: &Node| node.settings.namenode.advertise.as_ref().unwrap_or(node.address()).to_string();
        let peers = all.iter().filter(|node| node.role == Role::NameNode).map(advertised).collect::<Vec<_>>().join(",");
        let started = stopped.iter().map(|node| Started::spawn(directory, node, &peers, detached));
        Ok(Self(started.collect::<Result<_>>()?))
    }

    /// Waits until the started daemons listen and, if a majority of NameNodes runs, until `awaited` have joined.
    pub async fn wait(
        &mut self,
        directory: &Directory,
        all: &[Node],
        awaited: &[&Node],
        patience: Duration,
    ) -> Result<Readiness> {
        let Some(first) = all.first() else { return Ok(Readiness::Ready) };
        let transport = Transport::for_daemon(&first.settings.security)?;
        let mut voters = 0;
        for node in all.iter().filter(|node| node.role == Role::NameNode) {
            voters += usize::from(process::find(directory, &node.name)?.is_some());
        }
        let namenodes = namenodes(all);
        let can_elect = 2 * voters > namenodes.len();

        let progress = Progress::items("starting", None);
        let (start, mut joined_at) = (Instant::now(), None);
        loop {
            let seen = match self.listening(awaited).await {
                Ok(()) if can_elect => self.joined(&transport, &namenodes, awaited).await,
                listening => listening.map(|()| String::new()),
            };
            self.0.iter_mut().try_for_each(Started::check_alive)?;
            match seen {
                Ok(safe_mode) if safe_mode.is_empty() => return Ok(Readiness::Ready),
                Ok(safe_mode) if joined_at.get_or_insert_with(Instant::now).elapsed() > SAFE_MODE_GRACE => {
                    return Ok(Readiness::SafeMode(safe_mode));
                }
                Ok(safe_mode) => progress.message(&safe_mode),
                Err(reason) if reason.contains("certificate") => {
                    bail!("{reason} (security.tls_ca_file must vouch for a certificate that names 127.0.0.1)")
                }
                Err(reason) if start.elapsed() > patience => return Ok(Readiness::Pending(reason)),
                Err(reason) => progress.message(&reason),
            }
            tokio::time::sleep(POLL).await;
        }
    }

    fn started(&self, node: &Node) -> Option<&Started> {
        self.0.iter().find(|started| started.name == node.name)
    }

    async fn listening(&self, awaited: &[&Node]) -> Result<(), String> {
        for node in awaited.iter().filter(|node| self.started(node).is_some()) {
            let connected = tokio::net::TcpStream::connect(node.address().as_str()).await;
            connected.map_err(|_| format!("{} does not listen yet", node.name))?;
        }
        Ok(())
    }

    /// What safe mode waits for, or else why one of the nodes has not joined.
    async fn joined(&self, transport: &Transport, namenodes: &[String], awaited: &[&Node]) -> Result<String, String> {
        let asked = Instant::now();
        let report = health::leaders_report(transport, namenodes).await.map_err(|error| error.to_string())?;
        for node in awaited {
            // The leader may still remember the process that ran before this one.
            let age = self.started(node).map(|started| asked.saturating_duration_since(started.at));
            health::in_service(&report, &node.name, age)?;
            if node.role == Role::NameNode && age.is_some() {
                let own = health::role(transport, node.address().as_str()).await;
                health::votes(&own.map_err(|error| error.to_string())?)?;
            }
        }
        Ok(report.safe_mode)
    }

    /// Lets the daemons outlive this command.
    pub fn release(self) {
        self.0.into_iter().for_each(Started::release);
    }
}
