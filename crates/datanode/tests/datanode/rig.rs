//! DataNodes for a test, and the calls that it makes to them.

use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use rdfs_core::security::Access;
use rdfs_core::settings::Address;
use rdfs_core::{BlockId, ClusterId, Result, Settings, checksum};
use rdfs_datanode::DataNode;
use rdfs_proto::v1::data_node_client::DataNodeClient;
use rdfs_proto::v1::{
    Block, CopyProgress, CopyRequest, DataNodeInfo, ReadRequest, RecoveryRequest, ReplicaRequest, ReplicaState,
};
use rdfs_proto::{Connection, Transport, error_of};
use tempfile::TempDir;
use tokio::task::JoinHandle;
use tokio_util::sync::CancellationToken;
use tonic::Streaming;

use crate::namenode::NameNode;

pub const PATIENCE: Duration = Duration::from_secs(60);

pub async fn wait_until(what: &str, mut holds: impl FnMut() -> bool) {
    let start = Instant::now();
    while !holds() {
        assert!(start.elapsed() < PATIENCE, "gave up waiting for {what}");
        tokio::time::sleep(Duration::from_millis(5)).await;
    }
}

pub fn content(length: usize) -> Vec<u8> {
    (0..length as u32).map(|at| (at.wrapping_mul(2_654_435_761) >> 13) as u8).collect()
}

pub fn block(id: u64, stamp: u64, length: usize) -> Block {
    Block { id, stamp, length: length as u64 }
}

pub fn settings(pairs: &[(&str, &str)]) -> Settings {
    Settings::from_pairs([("datanode.listen", "127.0.0.1:0")].iter().chain(pairs).copied()).unwrap()
}

pub struct Node {
    pub info: DataNodeInfo,
    pub settings: Settings,
    pub transport: Transport,
    pub namenode: NameNode,
    pub dir: TempDir,
    pub running: Option<(CancellationToken, JoinHandle<Result<()>>)>,
}

/// A NameNode and its DataNodes, all with these settings.
pub async fn cluster<const N: usize>(pairs: &[(&str, &str)]) -> [Node; N] {
    let namenode = NameNode::start(&settings(pairs), ClusterId::random()).await;
    let nodes = futures::future::join_all([(); N].map(|()| Node::join(&namenode, pairs))).await;
    nodes.try_into().ok().unwrap()
}

impl Node {
    pub async fn join(namenode: &NameNode, pairs: &[(&str, &str)]) -> Self {
        let (dir, mut settings) = (tempfile::tempdir().unwrap(), settings(pairs));
        settings.datanode.dirs = vec![dir.path().to_owned()];
        let transport = Transport::for_daemon(&settings.security).unwrap();
        let mut node =
            Self { info: DataNodeInfo::default(), settings, transport, namenode: namenode.clone(), dir, running: None };
        node.start().await;
        node
    }

    pub async fn start(&mut self) {
        self.start_with(self.namenode.address.clone()).await;
    }

    pub async fn start_with(&mut self, namenode: Address) {
        let daemon = DataNode::start(&self.settings, &[namenode], "").await.unwrap();
        let (address, status, stop) = (daemon.address().to_string(), daemon.status(), CancellationToken::new());
        self.running = Some((stop.clone(), tokio::spawn(daemon.run(stop))));
        wait_until("the DataNode to be ready", || status.ready().is_ok()).await;
        let books = self.namenode.books.lock();
        let members = books.members.values().filter(|member| member.info.address == address);
        self.info = members.max_by_key(|member| member.session).unwrap().info.clone();
    }

    pub async fn stop(&mut self) {
        let (stop, daemon) = self.running.take().unwrap();
        stop.cancel();
        assert_eq!(daemon.await.unwrap(), Ok(()));
    }

    pub async fn restart(&mut self) {
        self.stop().await;
        self.start().await;
    }

    pub async fn reports(&self, id: u64, state: ReplicaState, stamp: u64, length: usize) {
        let expected = Some((state, stamp, length as u64));
        wait_until(&format!("block {id} to be {expected:?}"), || self.namenode.replica(&self.info, id) == expected)
            .await;
    }

    pub fn files(&self) -> Vec<PathBuf> {
        let inside = |dir| std::fs::read_dir(dir).into_iter().flatten().map(|entry| entry.unwrap().path());
        inside(self.dir.path().join("replicas")).flat_map(inside).collect()
    }

    pub fn data_file(&self, id: u64) -> PathBuf {
        let is_data = |name: &str| name.starts_with(&format!("blk_{id}_")) && name.matches('_').count() == 4;
        self.files().into_iter().find(|path| is_data(path.file_name().unwrap().to_str().unwrap())).unwrap()
    }

    pub fn damage(&self, id: u64, offset: u64) {
        std::fs::File::options().write(true).open(self.data_file(id)).unwrap().write_all_at(b"rot", offset).unwrap();
    }

    pub fn client(&self) -> DataNodeClient<Connection> {
        DataNodeClient::new(self.transport.connect(&self.info.address).unwrap())
    }

    pub fn replica(&self, id: u64, min_stamp: u64) -> ReplicaRequest {
        let grant = self.transport.grant(BlockId(id), Access::Read);
        ReplicaRequest { node: self.info.id.clone(), block: id, min_stamp, grant }
    }

    pub async fn length(&self, id: u64) -> Result<usize> {
        Ok(self.client().replica_length(self.replica(id, 0)).await.map_err(error_of)?.into_inner().length as usize)
    }

    /// The bytes of `range`, verified as a client does.
    pub async fn read(&self, id: u64, min_stamp: u64, range: Range<usize>) -> Result<Vec<u8>> {
        let (offset, length) = (range.start as u64, range.len() as u64);
        let request = ReadRequest { replica: Some(self.replica(id, min_stamp)), offset, length, checksums_only: false };
        let mut packets = self.client().read_block(request).await.map_err(error_of)?.into_inner();
        let (start, mut bytes) = (checksum::chunk_start(offset) as usize, Vec::new());
        while let Some(packet) = packets.message().await.map_err(error_of)? {
            assert_eq!(packet.offset as usize, start + bytes.len());
            checksum::verify(&packet.data, &packet.checksums).map_err(|_| rdfs_core::Error::corrupt("bad checksum"))?;
            bytes.extend(packet.data);
        }
        Ok(bytes[range.start - start..range.end - start].to_vec())
    }

    pub async fn assert_holds(&self, id: u64, stamp: u64, length: usize) {
        self.reports(id, ReplicaState::Finalized, stamp, length).await;
        assert!(self.read(id, stamp, 0..length).await.unwrap() == content(length), "block {id} has other bytes");
    }

    pub fn recovery(&self, block: Block) -> RecoveryRequest {
        RecoveryRequest { node: self.info.id.clone(), term: 1, block: Some(block) }
    }

    pub async fn start_copy(&self, block: Block, target: &Self, bandwidth: u64) -> Result<Streaming<CopyProgress>> {
        let (node, target) = (self.info.id.clone(), Some(target.info.clone()));
        let request = CopyRequest { node, term: 1, block: Some(block), target, bandwidth };
        Ok(self.client().copy_replica(request).await.map_err(error_of)?.into_inner())
    }

    pub async fn copy(&self, block: Block, target: &Self) -> Result<()> {
        let mut progress = self.start_copy(block, target, 0).await?;
        while progress.message().await.map_err(error_of)?.is_some() {}
        Ok(())
    }
}
