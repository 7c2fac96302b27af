//! A cluster with a secret, and TLS.

pub mod tls;

use std::time::Duration;

use bytes::Bytes;
use futures::TryStreamExt;
use rdfs_client::{Attributes, CreateOptions, Credentials};
use rdfs_core::security::{Access, Identity, Role, Secret};
use rdfs_core::{BlockId, ErrorKind, Settings, Timestamp};
use rdfs_proto::v1::data_node_client::DataNodeClient;
use rdfs_proto::v1::heartbeats_client::HeartbeatsClient;
use rdfs_proto::v1::name_node_client::NameNodeClient;
use rdfs_proto::v1::raft_client::RaftClient;
use rdfs_proto::{Transport, error_of, v1};
use tempfile::NamedTempFile;

use crate::harness::{Cluster, run};

const SECRET: &str = "a secret that no log may ever hold";

/// The secret's file lives as long as the second half of the pair.
fn locked_cluster() -> (Cluster, NamedTempFile) {
    let file = NamedTempFile::new().unwrap();
    std::fs::write(&file, SECRET).unwrap();
    let builder = Cluster::builder().racks("3x1").set("log.level", "debug");
    (builder.set("security.secret_file", file.path().to_str().unwrap()).start(), file)
}

fn in_an_hour() -> Timestamp {
    Timestamp::now().after(Duration::from_hours(1))
}

fn token(secret: &str, user: &str, role: Role, expires: Timestamp) -> Credentials {
    let identity = Identity { user: user.into(), groups: vec![], role, expires };
    Credentials::Token(Secret::new(secret.as_bytes()).unwrap().issue_token(&identity).unwrap().into())
}

fn user(name: &str) -> Credentials {
    token(SECRET, name, Role::User, in_an_hour())
}

fn connect(cluster: &Cluster, node: &str, credentials: Credentials) -> rdfs_proto::Connection {
    let transport = Transport::for_client(&Settings::default().security).unwrap();
    transport.acting_as(credentials).connect(&cluster.node(node).address).unwrap()
}

fn refusal<T: std::fmt::Debug>(result: Result<T, tonic::Status>) -> ErrorKind {
    error_of(result.unwrap_err()).kind()
}

#[tokio::test(flavor = "multi_thread")]
async fn only_a_valid_token_opens_the_door_and_only_to_its_users_files() {
    let (cluster, _secret) = locked_cluster();
    let administrator = cluster.client();
    administrator.mkdir("/ann").await.unwrap();
    administrator.set_attributes("/ann", &Attributes::new().owner("ann")).await.unwrap();
    let issued = cluster.ok(&["admin", "token", "ann"]);
    let ann = administrator.acting_as(Credentials::Token(issued.trim().into()));
    ann.write("/ann/diary", Bytes::from_static(b"private"), &CreateOptions::new().mode(0o600)).await.unwrap();
    assert_eq!(ann.read("/ann/diary").await.unwrap(), "private");

    let strangers = [
        Credentials::User("ann".into()),
        token(SECRET, "ann", Role::User, Timestamp::now()),
        token("the secret of another cluster", "ann", Role::Administrator, in_an_hour()),
    ];
    for credentials in strangers {
        assert_eq!(
            administrator.acting_as(credentials).stat("/").await.unwrap_err().kind(),
            ErrorKind::Unauthenticated
        );
    }
    let bo = administrator.acting_as(user("bo"));
    let attempts = [
        bo.read("/ann/diary").await.map(drop),
        bo.append("/ann/diary").await.map(drop),
        bo.delete("/ann", true).await,
        bo.set_attributes("/ann/diary", &Attributes::new().mode(0o666)).await,
        bo.admin().set_safe_mode(true).await,
        bo.admin().backup().await.map(drop),
        bo.admin().hot_files().await.map(drop),
    ];
    assert_eq!(attempts.map(|attempt| attempt.unwrap_err().kind()), [ErrorKind::PermissionDenied; 7]);

    for node in cluster.nodes() {
        let log = cluster.log(&node.name);
        assert!(!log.contains(SECRET) && !log.contains("rdfs1."), "{} logged a secret", node.name);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_datanode_serves_a_block_only_against_its_grant() {
    let (cluster, _secret) = locked_cluster();
    cluster.put_random("/f", 1, 1000, &[]);
    let locate = v1::LocateRequest { path: "/f".into(), ..Default::default() };
    let located = NameNodeClient::new(connect(&cluster, "nn1", user("bo")))
        .locate(locate)
        .await
        .unwrap()
        .into_inner()
        .blocks
        .remove(0);
    let (block, node) = (located.block.unwrap(), located.locations[0].node.clone().unwrap());
    let datanode = DataNodeClient::new(connect(&cluster, &node.name, user("bo")));
    let read = async |grant: Vec<u8>| {
        let replica =
            Some(v1::ReplicaRequest { node: node.id.clone(), block: block.id, min_stamp: 0, grant: grant.into() });
        let packets =
            datanode.clone().read_block(v1::ReadRequest { replica, length: 1000, ..Default::default() }).await?;
        packets.into_inner().try_collect::<Vec<_>>().await
    };
    assert_eq!(read(located.grant.to_vec()).await.unwrap()[0].data.len(), 1000);

    let grant = |secret: &str, id, expires| {
        Secret::new(secret.as_bytes()).unwrap().issue_grant(BlockId(id), Access::Read, expires)
    };
    let call = async |kind| {
        let calls = futures::stream::iter([v1::BlockCall { tag: 1, kind: Some(kind), ..Default::default() }]);
        match datanode.clone().calls(calls).await?.into_inner().message().await?.and_then(|reply| reply.answer) {
            Some(v1::block_reply::Answer::Error(error)) => Err(tonic::Status::from(error)),
            answer => Ok(answer),
        }
    };
    let forged = grant("the secret of another cluster", block.id, in_an_hour());
    for grant in [vec![], forged, grant(SECRET, block.id + 1, in_an_hour()), grant(SECRET, block.id, Timestamp::now())]
    {
        let replica = Some(v1::ReplicaRequest {
            node: node.id.clone(),
            block: block.id,
            min_stamp: 0,
            grant: grant.clone().into(),
        });
        let small_read = v1::block_call::Kind::Read(v1::ReadRequest { replica, length: 1000, ..Default::default() });
        assert_eq!(refusal(call(small_read).await), ErrorKind::Unauthenticated);
        assert_eq!(refusal(read(grant).await), ErrorKind::Unauthenticated);
    }

    // A grant to read is none to write, and a user gives no orders.
    let overwritten = Some(v1::Block { stamp: block.stamp + 1, length: 0, ..block });
    let header =
        Some(v1::WriteHeader { node: node.id.clone(), block: overwritten, grant: located.grant, ..Default::default() });
    let small_write = v1::block_call::Kind::Write(v1::WriteRequest { header: header.clone(), packet: None });
    assert_eq!(refusal(call(small_write).await), ErrorKind::Unauthenticated);
    let written = async {
        datanode
            .clone()
            .write_block(futures::stream::iter([v1::WriteRequest { header, packet: None }]))
            .await?
            .into_inner()
            .message()
            .await
    };
    let error = written.await.map_or_else(error_of, |ack| ack.unwrap().failure.unwrap().error.unwrap().into());
    assert_eq!(error.kind(), ErrorKind::Unauthenticated);
    let seal = v1::RecoveryRequest { node: node.id, term: u64::MAX, block: overwritten };
    assert_eq!(refusal(datanode.clone().seal_replica(seal).await), ErrorKind::PermissionDenied);
}

#[tokio::test(flavor = "multi_thread")]
async fn leave_to_write_a_file_is_no_leave_to_read_it() {
    let (cluster, _secret) = locked_cluster();
    cluster.put_random("/drop-box", 1, 1000, &[]);
    cluster.ok(&["chmod", "622", "/drop-box"]);
    let mut bo = NameNodeClient::new(connect(&cluster, "nn1", user("bo")));
    let opened = bo.append(v1::AppendRequest { path: "/drop-box".into() }).await.unwrap().into_inner();
    assert_eq!(opened.last_block, None);
    let reopen = v1::RebuildPipelineRequest { lease: opened.lease, block: 1, ..Default::default() };
    assert_eq!(refusal(bo.rebuild_pipeline(reopen).await), ErrorKind::PermissionDenied);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_stranger_can_join_neither_as_a_datanode_nor_as_a_namenode() {
    let (cluster, _secret) = locked_cluster();
    let node = v1::DataNodeInfo {
        id: vec![1; 16].into(),
        name: "stranger".into(),
        rack: "/r".into(),
        address: cluster.ports.spare(0),
        ..Default::default()
    };
    let strangers = [
        (Credentials::User("rdfs".into()), ErrorKind::Unauthenticated),
        (token("the secret of another cluster", "rdfs", Role::Node, in_an_hour()), ErrorKind::Unauthenticated),
        (token(SECRET, "root", Role::Administrator, in_an_hour()), ErrorKind::PermissionDenied),
    ];
    for (credentials, expected) in strangers {
        let connection = connect(&cluster, "nn1", credentials);
        let registration = v1::Registration { node: Some(node.clone()), ..Default::default() };
        assert_eq!(refusal(HeartbeatsClient::new(connection.clone()).register(registration).await), expected);
        assert_eq!(refusal(RaftClient::new(connection).join(v1::JoinRequest::default()).await), expected);
    }
    assert_eq!(cluster.json(&["report"])["datanodes"].as_array().unwrap().len(), 3);
}

#[test]
fn a_daemon_refuses_to_listen_beyond_loopback_without_a_secret() {
    let cluster = Cluster::builder().prepare();
    for daemon in ["namenode", "datanode"] {
        let (listen, http) = (format!("{daemon}.listen=0.0.0.0:0"), format!("{daemon}.http_listen=127.0.0.1:0"));
        run(&mut cluster.command(&[daemon, "--set", &listen, "--set", &http, "--set", "log.level=off"]))
            .fails(1, "security.insecure");
    }
}
