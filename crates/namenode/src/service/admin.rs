//! The service for watching and operating the cluster.

use bytes::Bytes;
use futures::{StreamExt, TryStreamExt};
use rdfs_core::security::Role;
use rdfs_core::{ClusterId, Error, NodeState, Result};
use rdfs_proto::store::command::Kind;
use rdfs_proto::store::{Duty, Override, SetDuty};
use rdfs_proto::v1::{self, admin_server::Admin};
use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;
use tonic::{Request, Response};

use super::fsck::Fsck;
use super::{Replies, Reply, Server};
use crate::background::balancer;
use crate::consensus::snapshot;
use crate::state::State;

/// The groups of settings that mean the same on every NameNode, and take effect without a restart.
const CONFIGURABLE: [&str; 5] = ["block.", "placement.", "repair.", "popularity.", "trash."];
const BACKUP_PIECE_BYTES: usize = 1 << 20;

impl Server {
    pub fn cluster_report(&self, state: &State) -> v1::ClusterReport {
        let State { namespace, replicas } = state;
        let totals = namespace.totals();
        v1::ClusterReport {
            cluster: namespace.cluster.map(ClusterId::to_vec).unwrap_or_default().into(),
            leader: replicas.settings.namenode.name.clone(),
            policy: replicas.settings.placement.policy.name().to_owned(),
            namenodes: Vec::new(),
            datanodes: replicas.node_reports(),
            safe_mode: replicas.require_writable(namespace).err().map(|error| error.to_string()).unwrap_or_default(),
            files: totals.files,
            directories: totals.directories,
            blocks: namespace.block_count(),
            open_files: namespace.open_files.len() as u64,
            repair: Some(replicas.repair_report(namespace)),
            overrides: namespace.overrides.clone(),
        }
    }

    /// For an administrator: commits the command that `decide` makes from the current state.
    async fn administer<T>(
        &self,
        request: Request<T>,
        decide: impl FnOnce(&State, T) -> Result<Kind>,
    ) -> Reply<v1::Empty> {
        self.origin(&request, Role::Administrator)?;
        let request = request.into_inner();
        let kind = self.current(|state| decide(state, request)).await.map_err(|error| self.refuse(error))?;
        self.reply(self.consensus.propose(kind).await.map(|_| v1::Empty {}))
    }

    fn stream<T: Send + 'static>(
        &self,
        items: impl futures::Stream<Item = Result<T>> + Send + 'static,
    ) -> Reply<Replies<T>> {
        let server = self.clone();
        Ok(Response::new(Box::pin(items.map_err(move |error| server.refuse(error)))))
    }
}

fn set_duty(state: &State, request: v1::SetNodeStateRequest) -> Result<Kind> {
    let node = state.replicas.nodes.named(&request.name)?;
    let duty = match request.state.parse()? {
        NodeState::Live => Duty::InService,
        NodeState::Decommissioning if node.duty == Duty::Decommissioned => Duty::Decommissioned,
        NodeState::Decommissioning => Duty::Decommissioning,
        NodeState::Maintenance => Duty::Maintenance,
        other => {
            return Err(Error::invalid(format!(
                "a node cannot be set to {other} (choose live, decommissioning or maintenance)"
            )));
        }
    };
    Ok(Kind::SetDuty(SetDuty { node: node.info.id.clone(), duty: duty.into(), until: request.until, from: None }))
}

fn configure(state: &State, v1::ConfigureRequest { key, value }: v1::ConfigureRequest) -> Result<Kind> {
    let mut overrides = state.namespace.overrides.clone();
    match &value {
        Some(value) => drop(overrides.insert(key.clone(), value.clone())),
        None if overrides.remove(&key).is_some() => {}
        None if rdfs_core::Settings::reference().any(|setting| setting.key == key) => {}
        // An unknown key, which the check below refuses with the nearest one.
        None => drop(overrides.insert(key.clone(), String::new())),
    }
    state.replicas.settings_with(&overrides)?;
    if !CONFIGURABLE.iter().any(|group| key.starts_with(group)) {
        return Err(Error::invalid(format!(
            "{key} cannot change while running (set it on each daemon, and restart it)"
        )));
    }
    Ok(Kind::Configure(Override { key, value }))
}

#[tonic::async_trait]
impl Admin for Server {
    type FsckStream = Replies<v1::FsckPage>;
    type BalanceStream = Replies<v1::BalanceProgress>;
    type BackupStream = Replies<v1::FilePiece>;

    async fn role(&self, request: Request<v1::Empty>) -> Reply<v1::NameNodeRole> {
        self.origin(&request, Role::User)?;
        Ok(Response::new(self.consensus.role()))
    }

    async fn report(&self, request: Request<v1::Empty>) -> Reply<v1::ClusterReport> {
        self.origin(&request, Role::User)?;
        let report = self.current(|state| Ok(self.cluster_report(state))).await;
        self.reply(report.map(|report| v1::ClusterReport { namenodes: self.consensus.roles(), ..report }))
    }

    async fn fsck(&self, request: Request<v1::FsckRequest>) -> Reply<Self::FsckStream> {
        let caller = self.origin(&request, Role::User)?.caller;
        let fsck = self
            .current(|state| Fsck::new(state, caller, request.get_ref()))
            .await
            .map_err(|error| self.refuse(error))?;
        self.stream(futures::stream::try_unfold((self.clone(), fsck), |(server, mut fsck)| async {
            tokio::task::yield_now().await;
            server.consensus.require_leader()?;
            let page = fsck.next_page(&server.state.read())?;
            Ok(page.map(|page| (page, (server, fsck))))
        }))
    }

    async fn balance(&self, request: Request<v1::BalanceRequest>) -> Reply<Self::BalanceStream> {
        self.origin(&request, Role::Administrator)?;
        let progress = balancer::start(self, request.into_inner()).await.map_err(|error| self.refuse(error))?;
        self.stream(ReceiverStream::new(progress))
    }

    async fn hot_files(&self, request: Request<v1::Empty>) -> Reply<v1::HotFileList> {
        self.origin(&request, Role::Administrator)?;
        let list = self.current(|state| {
            let settings = &state.replicas.settings.popularity;
            let popularity = self.popularity.lock();
            let files = popularity.hot().iter().take(100).map(|file| v1::HotFile {
                path: file.path.clone(),
                reads: file.reads,
                popularity: file.popularity,
                replication: file.replication.into(),
                wanted: file.wanted.into(),
                decision: file.decision.to_string(),
            });
            Ok(v1::HotFileList {
                enabled: settings.enabled,
                window_ms: settings.window.as_millis() as u64,
                files: files.collect(),
            })
        });
        self.reply(list.await)
    }

    async fn set_node_state(&self, request: Request<v1::SetNodeStateRequest>) -> Reply<v1::Empty> {
        self.administer(request, set_duty).await
    }

    async fn forget_node(&self, request: Request<v1::NodeName>) -> Reply<v1::Empty> {
        self.administer(request, |state, v1::NodeName { name }| match state.replicas.nodes.named(&name)? {
            node if node.is_dead() => Ok(Kind::ForgetNode(node.info.id.clone())),
            _ => Err(Error::busy(format!(
                "{name} is not dead (decommission it, stop it, and wait for heartbeat.dead_after)"
            ))),
        })
        .await
    }

    async fn set_safe_mode(&self, request: Request<v1::SafeModeRequest>) -> Reply<v1::Empty> {
        let on = request.get_ref().on;
        let reply = self.administer(request, |_, _| Ok(Kind::SafeMode(on))).await?;
        if !on {
            self.state.write().replicas.stop_waiting();
        }
        Ok(reply)
    }

    async fn configure(&self, request: Request<v1::ConfigureRequest>) -> Reply<v1::Empty> {
        self.administer(request, configure).await
    }

    async fn backup(&self, request: Request<v1::Empty>) -> Reply<Self::BackupStream> {
        self.origin(&request, Role::Administrator)?;
        self.consensus.confirm().await.map_err(|error| self.refuse(error))?;
        let (namespace, position) = self.consensus.freeze();
        let (sender, pieces) = mpsc::channel(4);
        // It can fail only because the caller has gone.
        tokio::task::spawn_blocking(move || {
            snapshot::encode(&namespace, &position, |frame| {
                let send = |piece| sender.blocking_send(v1::FilePiece { data: Bytes::copy_from_slice(piece) });
                frame
                    .chunks(BACKUP_PIECE_BYTES)
                    .try_for_each(send)
                    .map_err(|_| Error::unavailable("the caller has gone"))
            })
        });
        self.stream(ReceiverStream::new(pieces).map(Ok))
    }

    async fn remove_name_node(&self, request: Request<v1::NodeName>) -> Reply<v1::Empty> {
        self.origin(&request, Role::Administrator)?;
        self.consensus.confirm().await.map_err(|error| self.refuse(error))?;
        self.reply(self.consensus.remove(&request.get_ref().name).await.map(|()| v1::Empty {}))
    }
}
