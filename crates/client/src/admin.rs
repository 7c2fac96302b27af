//! Watching and operating a cluster. The messages are those of `proto/admin.proto`.

use bytes::Bytes;
use futures::stream::{BoxStream, StreamExt, TryStreamExt};
use rdfs_core::settings::Address;
use rdfs_core::{NodeState, Result, Timestamp};
use rdfs_proto::v1::{self, admin_client::AdminClient};
use rdfs_proto::{Connection, error_of};
use tonic::{Response, Status, Streaming};

pub use rdfs_proto::v1::{
    BalanceProgress, BalanceRequest, Block, BlockHealth, ClusterReport, CopyInFlight, DataNodeInfo, DataNodeReport,
    DataNodeStats, FsckPage, HotFile, HotFileList, NameNodeRole, NodeUtilisation, RepairReport,
};

use crate::Client;
use crate::namespace::checked;

/// Room for a page of blocks with the longest paths, or a report on thousands of DataNodes.
const MAX_MESSAGE_BYTES: usize = 64 << 20;

/// The operator's calls, from [`Client::admin`].
///
/// Each goes to the leader. A stream that has begun ends with an error if its NameNode dies.
#[derive(Debug, Clone)]
pub struct Admin {
    pub(crate) client: Client,
}

impl Admin {
    /// What the NameNode at `address` is, leader or not. It is asked once.
    pub async fn role(&self, address: &Address) -> Result<NameNodeRole> {
        let role = self.client.session.role_of(address).await;
        role.map_err(|error| error.context(format_args!("the NameNode at {address}")))
    }

    /// The state of every node, and of repair.
    pub async fn report(&self) -> Result<ClusterReport> {
        self.call(v1::Empty {}, |mut admin, request| async move { admin.report(request).await }).await
    }

    /// Checks every block under `path`. The pages' counts add up. They list the blocks that have a
    /// problem, or with `blocks` all of them.
    pub async fn fsck(&self, path: impl AsRef<str>, blocks: bool) -> Result<BoxStream<'static, Result<FsckPage>>> {
        let request = v1::FsckRequest { path: checked(path)?, blocks };
        self.call(request, |mut admin, request| async move { admin.fsck(request).await }).await.map(messages)
    }

    /// Moves replicas until the nodes are evenly full. Dropping the stream stops it.
    pub async fn balance(&self, request: BalanceRequest) -> Result<BoxStream<'static, Result<BalanceProgress>>> {
        self.call(request, |mut admin, request| async move { admin.balance(request).await }).await.map(messages)
    }

    /// The files that are read most, and what popularity decided for them.
    pub async fn hot_files(&self) -> Result<HotFileList> {
        self.call(v1::Empty {}, |mut admin, request| async move { admin.hot_files(request).await }).await
    }

    /// Puts a DataNode, by name or id, in service, in maintenance (perhaps `until` some time), or on
    /// its way out.
    pub async fn set_node_state(&self, name: &str, state: NodeState, until: Option<Timestamp>) -> Result<()> {
        let (name, state, until) = (name.to_owned(), state.name().to_owned(), until.map_or(0, |until| until.0));
        let request = v1::SetNodeStateRequest { name, state, until };
        self.call(request, |mut admin, request| async move { admin.set_node_state(request).await }).await.map(drop)
    }

    /// Drops a dead DataNode from the reports.
    pub async fn forget_node(&self, name: &str) -> Result<()> {
        let request = v1::NodeName { name: name.to_owned() };
        self.call(request, |mut admin, request| async move { admin.forget_node(request).await }).await.map(drop)
    }

    /// Enters or leaves safe mode, in which the cluster takes no changes.
    pub async fn set_safe_mode(&self, on: bool) -> Result<()> {
        let request = v1::SafeModeRequest { on };
        self.call(request, |mut admin, request| async move { admin.set_safe_mode(request).await }).await.map(drop)
    }

    /// Changes a setting for the whole cluster, or with `None` goes back to the NameNode's own.
    pub async fn configure(&self, key: &str, value: Option<&str>) -> Result<()> {
        let request = v1::ConfigureRequest { key: key.to_owned(), value: value.map(str::to_owned) };
        self.call(request, |mut admin, request| async move { admin.configure(request).await }).await.map(drop)
    }

    /// A snapshot file with every change that was acknowledged before the call.
    pub async fn backup(&self) -> Result<BoxStream<'static, Result<Bytes>>> {
        let pieces = self.call(v1::Empty {}, |mut admin, request| async move { admin.backup(request).await }).await?;
        Ok(messages(pieces).map_ok(|piece| piece.data).boxed())
    }

    /// Takes a NameNode out of the group.
    pub async fn remove_namenode(&self, name: &str) -> Result<()> {
        let request = v1::NodeName { name: name.to_owned() };
        self.call(request, |mut admin, request| async move { admin.remove_name_node(request).await }).await.map(drop)
    }

    async fn call<R: Clone, T, F>(&self, request: R, method: impl Fn(AdminClient<Connection>, R) -> F) -> Result<T>
    where
        F: Future<Output = Result<Response<T>, Status>>,
    {
        let admin = |connection| AdminClient::new(connection).max_decoding_message_size(MAX_MESSAGE_BYTES);
        self.client.session.on_leader(|connection| method(admin(connection), request.clone())).await
    }
}

fn messages<T: 'static>(stream: Streaming<T>) -> BoxStream<'static, Result<T>> {
    stream.map_err(error_of).boxed()
}
