//! Malformed and unauthorized calls are refused, and the node goes on.

use rdfs_core::security::{Access, Role, Secret};
use rdfs_core::{BlockId, ErrorKind, checksum};
use rdfs_proto::v1::{DataNodeInfo, Packet, ReadRequest, ReplicaRequest, WriteHeader, WriteRequest};
use rdfs_proto::{Credentials, error_of};

use crate::rig::{block, cluster};
use crate::stream::{Stream, header, last, packet, write};

#[tokio::test]
async fn a_bad_header_is_refused_and_leaves_nothing() {
    let [a, b] = cluster(&[]).await;
    let good = header(&[&a, &b], block(1, 1, 0));
    let nowhere = DataNodeInfo { address: "no address".to_owned(), ..b.info.clone() };
    let invalid = [
        WriteHeader { block: None, ..good.clone() },
        WriteHeader { block: Some(block(1, 1, usize::MAX)), ..good.clone() },
        WriteHeader { replacements: 3, ..good.clone() },
        WriteHeader { expected_length: u64::MAX, ..good.clone() },
        WriteHeader { copy_term: Some(1), ..good.clone() },
        WriteHeader { downstream: vec![nowhere], ..good.clone() },
        WriteHeader { downstream: vec![b.info.clone(), a.info.clone()], ..good.clone() },
    ];
    for header in invalid.map(Some).into_iter().chain([None]) {
        let mut stream = Stream::begin(&a, WriteRequest { header, packet: Some(last(0..1)) }).await;
        assert_eq!(stream.finalized().await, Err((0, ErrorKind::Invalid)));
    }
    assert_eq!(Stream::with(&b, good).await.finalized().await, Err((0, ErrorKind::Unavailable)));
    assert_eq!(Stream::open(&[&a], block(1, 1, 5)).await.finalized().await, Err((0, ErrorKind::NotFound)));
    assert!(a.files().is_empty() && b.files().is_empty());
}

#[tokio::test]
async fn a_bad_packet_ends_its_stream_and_spares_the_bytes_before_it() {
    let [a] = cluster(&[]).await;
    let of = |data: Vec<u8>| Packet {
        offset: 512,
        checksums: checksum::compute(&data).into(),
        data: data.into(),
        ..Packet::default()
    };
    let only = |packet| WriteRequest { header: None, packet: Some(packet) };
    let bad = [
        (only(packet(1024..2000)), ErrorKind::Invalid),
        (only(packet(0..2000)), ErrorKind::Invalid),
        (only(packet(512..600)), ErrorKind::Invalid),
        (only(Packet { offset: u64::MAX, ..packet(700..800) }), ErrorKind::Invalid),
        (only(of(vec![7; 400])), ErrorKind::Invalid),
        (only(packet(700..3 << 20)), ErrorKind::Invalid),
        (only(of(vec![7; 5 << 20])), ErrorKind::Invalid),
        (only(Packet { checksums: vec![0; 4].into(), ..packet(700..800) }), ErrorKind::Corrupt),
        (only(Packet { checksums: Default::default(), ..packet(700..800) }), ErrorKind::Corrupt),
        (WriteRequest::default(), ErrorKind::Invalid),
        (WriteRequest { header: Some(header(&[&a], block(1, 9, 0))), packet: None }, ErrorKind::Invalid),
    ];
    for (id, (request, kind)) in (1..).zip(bad) {
        let mut stream = Stream::open(&[&a], block(id, 1, 0)).await;
        stream.flush(0..700).await.unwrap();
        stream.requests.send(request).unwrap();
        assert_eq!(stream.finalized().await, Err((0, kind)), "case {id}");
        Stream::open(&[&a], block(id, 2, 700)).await.finish(700..900).await.unwrap();
        a.assert_holds(id, 2, 900).await;
    }
}

#[tokio::test]
async fn a_bad_read_is_refused() {
    let [a] = cluster(&[]).await;
    write(&[&a], 1, 1, 10).await.unwrap();
    let overflowing =
        ReadRequest { replica: Some(a.replica(1, 1)), offset: u64::MAX, length: 2, checksums_only: false };
    for request in [ReadRequest::default(), overflowing] {
        assert_eq!(error_of(a.client().read_block(request).await.unwrap_err()).kind(), ErrorKind::Invalid);
    }
}

#[tokio::test]
async fn with_a_secret_a_user_needs_a_token_and_the_right_grant_and_cannot_command() {
    const SECRET: &[u8] = b"sixteen bytes or a few more";
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, SECRET).unwrap();
    let [mut a, b] = cluster(&[("security.secret_file", file.path().to_str().unwrap())]).await;
    a.transport =
        a.transport.acting_as(Credentials::Secret(Secret::new(SECRET).unwrap().into(), "ann".into(), Role::User));
    write(&[&a, &b], 1, 1, 10).await.unwrap();
    a.assert_holds(1, 1, 10).await;

    let grant = |id, access| a.transport.grant(BlockId(id), access);
    for grant in [Default::default(), vec![9; 40].into(), grant(2, Access::Read)] {
        let refusal = a.client().replica_length(ReplicaRequest { grant, ..a.replica(1, 1) }).await.unwrap_err();
        assert_eq!(error_of(refusal).kind(), ErrorKind::Unauthenticated);
    }
    let overwrite = header(&[&a], block(1, 2, 0));
    let mut stream = Stream::with(&a, WriteHeader { grant: grant(1, Access::Read), ..overwrite.clone() }).await;
    assert_eq!(stream.finalized().await, Err((0, ErrorKind::Unauthenticated)));
    let mut stream = Stream::with(&a, WriteHeader { copy_term: Some(9), ..overwrite }).await;
    assert_eq!(stream.finalized().await, Err((0, ErrorKind::PermissionDenied)));
    assert_eq!(a.copy(block(1, 1, 10), &b).await.unwrap_err().kind(), ErrorKind::PermissionDenied);
    let refusal = a.client().seal_replica(a.recovery(block(1, 2, 0))).await.unwrap_err();
    assert_eq!(error_of(refusal).kind(), ErrorKind::PermissionDenied);

    a.transport = a.transport.acting_as(Credentials::User("ann".into()));
    assert_eq!(a.read(1, 1, 0..10).await.unwrap_err().kind(), ErrorKind::Unauthenticated);
}
