//! The namespace against a plain model, and the promises that a model does not show.

use std::collections::BTreeMap;
use std::time::Duration;

use bytes::Bytes;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rdfs_core::{Error, ErrorKind, RemotePath, Result};
use rdfs_proto::store::command::Kind;
use rdfs_proto::store::{Caller, ClientChange, Command, Frame};
use rdfs_proto::v1;
use rdfs_proto::v1::operation::Kind as Operation;
use rdfs_proto::v1::reply::Answer;

use super::*;

pub const BLOCK_SIZE: u64 = 64 << 10;

pub fn change(caller: &Caller, operation: Operation, targets: &[Bytes]) -> ClientChange {
    ClientChange {
        caller: Some(caller.clone()),
        id: None,
        operation: Some(v1::Operation { kind: Some(operation) }),
        targets: targets.to_vec(),
        token: 7,
        replication: 3,
        block_size: BLOCK_SIZE,
    }
}

pub fn create(path: &str, staged: bool, overwrite: bool) -> Operation {
    let first_block = Some(v1::NewBlock { hint: None, expected_length: 1 });
    Operation::Create(v1::CreateRequest {
        path: path.into(),
        overwrite,
        parents: true,
        staged,
        first_block,
        ..Default::default()
    })
}

pub fn complete(opened: &v1::OpenedFile, length: u64) -> Operation {
    let block = opened.first_block.as_ref().and_then(|pipeline| pipeline.block).unwrap();
    Operation::Complete(v1::CompleteRequest { lease: opened.lease, finished: vec![v1::Block { length, ..block }] })
}

fn mkdir(path: &str) -> Operation {
    Operation::Mkdir(v1::MkdirRequest { path: path.into(), parents: true, mode: None })
}

fn rename(source: &str, target: &str) -> Operation {
    Operation::Rename(v1::RenameRequest { source: source.into(), target: target.into(), overwrite: false })
}

pub fn delete(path: &str, trash: bool) -> Operation {
    Operation::Delete(v1::DeleteRequest { path: path.into(), recursive: true, trash })
}

fn set(path: &str, request: v1::SetAttributesRequest) -> Operation {
    Operation::SetAttributes(v1::SetAttributesRequest { path: path.into(), ..request })
}

struct Fixture {
    namespace: Namespace,
    caller: Caller,
    time: u64,
}

impl Fixture {
    fn new() -> Self {
        Self { namespace: Namespace::default(), caller: Namespace::system(), time: 1_000_000_000_000 }
    }

    fn apply(&mut self, kind: Kind) -> Result<Answer> {
        match self.namespace.apply(Command { time: self.time, kind: Some(kind) })? {
            Answer::Error(error) => Err(error.into()),
            answer => Ok(answer),
        }
    }

    fn run(&mut self, operation: Operation) -> Result<Answer> {
        self.apply(Kind::Client(change(&self.caller, operation, &[])))
    }

    /// The kind of error, having checked that it changed nothing.
    fn refusal(&mut self, operation: Operation) -> ErrorKind {
        let before = self.frames();
        let kind = self.run(operation).unwrap_err().kind();
        assert_eq!(self.frames(), before);
        kind
    }

    fn open(&mut self, operation: Operation) -> Result<v1::OpenedFile> {
        let Answer::Opened(opened) = self.run(operation)? else { panic!("not opened") };
        Ok(opened)
    }

    fn put(&mut self, path: &str, length: u64, overwrite: bool) -> Result<()> {
        let opened = self.open(create(path, true, overwrite))?;
        self.run(complete(&opened, length)).map(drop)
    }

    fn stat(&self, path: &str) -> Result<v1::FileStatus> {
        self.namespace.stat(&self.caller, &path.parse()?)
    }

    fn frames(&self) -> Vec<Frame> {
        let mut frames = Vec::new();
        let emit = |frame| {
            frames.push(frame);
            Ok(())
        };
        self.namespace.save(Default::default(), emit).unwrap();
        frames
    }

    fn restart(&mut self) {
        let (frames, mut loader) = (self.frames(), Loader::default());
        frames.iter().for_each(|frame| loader.add(frame.clone()).unwrap());
        self.namespace = loader.finish();
        assert_eq!(self.frames(), frames);
    }

    /// Every path, with a file's length.
    fn tree(&self) -> BTreeMap<String, Option<u64>> {
        let mut walk = Walk::new(&self.namespace, &self.caller, &RemotePath::root(), Permission::List).unwrap();
        let entries = std::iter::from_fn(|| walk.next(&self.namespace, &self.caller).unwrap());
        entries.map(|(id, path)| (path, self.namespace.file(id).map(|file| file.length))).collect()
    }

    fn become_user(&mut self, user: &str, groups: &[&str]) {
        self.caller =
            Caller { user: user.into(), groups: groups.iter().map(ToString::to_string).collect(), superuser: false };
    }
}

/// The same tree as a sorted map; `None` is a directory.
#[derive(Clone)]
struct Model(BTreeMap<String, Option<u64>>);

impl Model {
    fn add(&mut self, path: &str, entry: Option<u64>) -> Option<()> {
        for (slash, _) in path.match_indices('/').skip(1) {
            self.0.entry(path[..slash].to_owned()).or_insert(None).is_none().then_some(())?;
        }
        (self.0.insert(path.to_owned(), entry).unwrap_or(entry).is_some() == entry.is_some()).then_some(())
    }

    fn take(&mut self, path: &str) -> Option<Vec<(String, Option<u64>)>> {
        let is_under = |other: &String, _: &mut _| other == path || other.starts_with(&format!("{path}/"));
        Some(self.0.extract_if(.., is_under).collect()).filter(|taken: &Vec<_>| !taken.is_empty())
    }

    fn rename(&mut self, source: &str, target: &str) -> Option<()> {
        (!self.0.contains_key(target)).then_some(())?;
        let taken = self.take(source)?;
        (self.0.get(target.parse::<RemotePath>().ok()?.parent()?.as_str()) == Some(&None)).then_some(())?;
        self.0.extend(taken.into_iter().map(|(path, entry)| (format!("{target}{}", &path[source.len()..]), entry)));
        Some(())
    }

    fn truncate(&mut self, path: &str, length: u64) -> Option<()> {
        *self.0.get_mut(path)?.as_mut().filter(|old| **old >= length)? = length;
        Some(())
    }
}

#[test]
fn random_changes_agree_with_a_model_through_restarts_and_leak_nothing() {
    for seed in 0..20 {
        let mut rng = rdfs_policy::Rng::seed_from_u64(seed);
        let (mut fixture, mut model) = (Fixture::new(), Model(BTreeMap::from([("/".to_owned(), None)])));
        for step in 0..300 {
            let mut path = || {
                (0..rng.random_range(1..4)).map(|_| *["/a", "/b", "/é"].choose(&mut rng).unwrap()).collect::<String>()
            };
            let (one, other, length) = (path(), path(), rng.random_range(0..3) * 1000);
            let mut next = model.clone();
            let (expected, actual) = match rng.random_range(0..8) {
                0 => (next.add(&one, None), fixture.run(mkdir(&one)).map(drop)),
                1 => (next.take(&one).map(drop), fixture.run(delete(&one, false)).map(drop)),
                2 => {
                    let truncate = Operation::Truncate(v1::TruncateRequest { path: one.clone(), length });
                    (next.truncate(&one, length), fixture.run(truncate).map(drop))
                }
                3 | 4 => (next.rename(&one, &other), fixture.run(rename(&one, &other)).map(drop)),
                _ => (next.add(&one, Some(length)), fixture.put(&one, length, true)),
            };
            assert_eq!(expected.is_some(), actual.is_ok(), "seed {seed}, step {step}: {actual:?}");
            if actual.is_ok() {
                model = next;
            }
            if step % 50 == 0 {
                fixture.restart();
            }
            assert_eq!(fixture.tree(), model.0, "seed {seed}, step {step}");
            let (totals, files) = (fixture.namespace.totals(), model.0.values().flatten());
            assert_eq!((totals.files, totals.space), (files.clone().count() as u64, 3 * files.clone().sum::<u64>()));
            assert_eq!(fixture.namespace.inodes.len(), model.0.len() as u64);
            assert_eq!(fixture.namespace.block_count(), files.filter(|length| **length > 0).count() as u64);
        }
    }
}

#[test]
fn a_staged_file_appears_whole_and_only_then_replaces_the_old_one() {
    let mut fixture = Fixture::new();
    fixture.put("/f", 10, false).unwrap();
    assert_eq!(fixture.refusal(create("/f", true, false)), ErrorKind::AlreadyExists);
    let (kept, dropped) =
        (fixture.open(create("/f", true, true)).unwrap(), fixture.open(create("/new/f", true, true)).unwrap());
    fixture.run(Operation::Abandon(dropped.lease.unwrap())).unwrap();
    assert_eq!((fixture.stat("/f").unwrap().length, fixture.tree().len()), (10, 2));
    fixture.restart();
    fixture.run(complete(&kept, 20)).unwrap();
    assert_eq!((fixture.stat("/f").unwrap().length, fixture.namespace.block_count()), (20, 1));
}

#[test]
fn an_empty_file_appears_closed_in_one_step() {
    let mut fixture = Fixture::new();
    let empty = |staged, overwrite, first_block| {
        let path = "/f".into();
        Operation::Create(v1::CreateRequest { path, staged, overwrite, first_block, empty: true, ..Default::default() })
    };
    for staged in [false, true] {
        fixture.put("/f", 10, true).unwrap();
        assert_eq!(fixture.refusal(empty(staged, false, None)), ErrorKind::AlreadyExists);
        assert_eq!(fixture.refusal(empty(staged, true, Some(Default::default()))), ErrorKind::Invalid);
        assert_eq!(fixture.open(empty(staged, true, None)).unwrap().lease, None);
        fixture.restart();
        assert_eq!((fixture.stat("/f").unwrap().length, fixture.namespace.open_files.len()), (0, 0));
    }
}

#[test]
fn of_two_writers_that_race_for_a_name_the_first_to_finish_wins() {
    let mut fixture = Fixture::new();
    let [first, second] = [(); 2].map(|()| fixture.open(create("/f", true, false)).unwrap());
    fixture.run(complete(&second, 2)).unwrap();
    assert_eq!(fixture.run(complete(&first, 1)).unwrap_err().kind(), ErrorKind::AlreadyExists);
    assert_eq!((fixture.stat("/f").unwrap().length, fixture.namespace.block_count()), (2, 1));
}

#[test]
fn a_file_has_one_writer_and_loses_it_to_recovery_or_deletion() {
    let mut fixture = Fixture::new();
    let [recovered, deleted] = ["/f", "/d/f"].map(|path| fixture.open(create(path, false, false)).unwrap());
    assert_eq!(fixture.refusal(create("/f", false, true)), ErrorKind::Busy);
    assert_eq!(fixture.refusal(Operation::Append(v1::AppendRequest { path: "/f".into() })), ErrorKind::Busy);
    fixture.run(Operation::RecoverLease(v1::RecoverLeaseRequest { path: "/f".into() })).unwrap();
    fixture.run(delete("/d", false)).unwrap();
    assert_eq!([recovered, deleted].map(|opened| fixture.refusal(complete(&opened, 1))), [ErrorKind::LeaseLost; 2]);
}

/// Takes `/f` from its writer, and closes it as if these nodes had sealed `length` bytes.
fn recover(fixture: &mut Fixture, length: u64, sealed: Vec<Bytes>) -> BlockRecord {
    fixture.run(Operation::RecoverLease(v1::RecoverLeaseRequest { path: "/f".into() })).unwrap();
    let open = fixture.namespace.open_files.values().next().unwrap().clone();
    let outcome = store::FinishRecovery { inode: open.inode, stamp: open.recovery_stamp, length, sealed };
    fixture.apply(Kind::FinishRecovery(outcome)).unwrap();
    assert!(fixture.namespace.open_files.is_empty());
    *fixture.namespace.block(BlockId(1)).unwrap()
}

#[test]
fn recovery_never_makes_a_block_larger_than_the_block_size() {
    let mut fixture = Fixture::new();
    fixture.open(create("/f", false, false)).unwrap();
    assert_eq!(u64::from(recover(&mut fixture, 1 << 20, vec![vec![1; 16].into()]).length), BLOCK_SIZE);
}

#[test]
fn an_append_whose_replicas_are_all_gone_leaves_the_block_as_it_was() {
    let mut fixture = Fixture::new();
    fixture.put("/f", 100, false).unwrap();
    let before = fixture.namespace.block(BlockId(1)).unwrap().version(BlockId(1));
    let lease = fixture.open(Operation::Append(v1::AppendRequest { path: "/f".into() })).unwrap().lease;
    let reopen =
        v1::RebuildPipelineRequest { lease, block: 1, survivors: vec![vec![1; 16].into()], ..Default::default() };
    fixture.run(Operation::RebuildPipeline(reopen)).unwrap();
    assert_eq!(recover(&mut fixture, 100, Vec::new()).version(BlockId(1)), before);
}

#[test]
fn a_repeated_change_gets_its_first_answer_also_after_a_restart() {
    let mut fixture = Fixture::new();
    fixture.run(mkdir("/a")).unwrap();
    let numbered = |sequence, operation| {
        let id = Some(v1::RequestId { client: 9, sequence, first_unanswered: sequence });
        Kind::Client(ClientChange { id, ..change(&Namespace::system(), operation, &[]) })
    };
    fixture.apply(numbered(1, rename("/a", "/b"))).unwrap();
    fixture.run(rename("/b", "/a")).unwrap();
    fixture.restart();
    fixture.apply(numbered(1, rename("/a", "/b"))).unwrap();
    fixture.apply(numbered(2, mkdir("/c"))).unwrap();
    assert_eq!(fixture.apply(numbered(1, rename("/a", "/b"))).unwrap_err().kind(), ErrorKind::Stale);
    assert!(fixture.stat("/a").is_ok() && fixture.stat("/b").is_err());
}

#[test]
fn a_large_tree_vanishes_at_once_and_is_freed_in_batches() {
    let mut fixture = Fixture::new();
    (0..3000).for_each(|n| fixture.put(&format!("/big/{}/{n}", n % 7), 1, false).unwrap());
    fixture.run(delete("/big", false)).unwrap();
    assert_eq!((fixture.tree().len(), fixture.namespace.totals().files), (1, 0));
    assert!(fixture.namespace.block_count() > 1000);
    while fixture.namespace.has_graves() {
        fixture.restart();
        fixture.apply(Kind::Reap(v1::Empty {})).unwrap();
    }
    assert_eq!((fixture.namespace.inodes.len(), fixture.namespace.block_count()), (1, 0));
}

#[test]
fn quotas_bind_every_way_in_and_never_a_move_inside() {
    let mut fixture = Fixture::new();
    fixture.put("/q/f", 1000, false).unwrap();
    fixture.put("/other", 1000, false).unwrap();
    fixture
        .run(set("/q", v1::SetAttributesRequest { name_quota: Some(3), space_quota: Some(3500), ..Default::default() }))
        .unwrap();
    assert_eq!(fixture.refusal(mkdir("/q/a/b")), ErrorKind::NameQuota);
    assert_eq!(fixture.refusal(rename("/other", "/q/other")), ErrorKind::SpaceQuota);
    assert_eq!(
        fixture.refusal(set("/q/f", v1::SetAttributesRequest { replication: Some(4), ..Default::default() })),
        ErrorKind::SpaceQuota
    );
    assert_eq!(fixture.put("/q/g", 200, false).unwrap_err().kind(), ErrorKind::SpaceQuota);
    fixture.put("/q/f", 1100, true).unwrap();
    fixture.run(mkdir("/q/a")).unwrap();
    fixture.run(rename("/q/f", "/q/a/f")).unwrap();
}

#[test]
fn owner_group_and_mode_are_enforced() {
    let mut fixture = Fixture::new();
    let attributes = |mode, group: Option<&str>| v1::SetAttributesRequest {
        mode: Some(mode),
        group: group.map(Into::into),
        ..Default::default()
    };
    fixture.run(mkdir("/tmp")).unwrap();
    fixture.run(set("/tmp", attributes(0o1777, None))).unwrap();
    fixture.become_user("ann", &["staff"]);
    assert_eq!(fixture.refusal(mkdir("/ann")), ErrorKind::PermissionDenied);
    fixture.put("/tmp/ann/f", 1, false).unwrap();
    assert_eq!(fixture.refusal(set("/tmp/ann", attributes(0o750, Some("wheel")))), ErrorKind::PermissionDenied);
    fixture.run(set("/tmp/ann", attributes(0o750, Some("staff")))).unwrap();
    let inode = InodeId(fixture.stat("/tmp/ann/f").unwrap().inode);

    fixture.become_user("bo", &["staff"]);
    assert!(fixture.stat("/tmp/ann/f").is_ok());
    for forbidden in [
        delete("/tmp/ann", false),
        rename("/tmp/ann", "/tmp/bo"),
        create("/tmp/ann/f", true, true),
        set("/tmp/ann", attributes(0o777, None)),
    ] {
        assert_eq!(fixture.refusal(forbidden), ErrorKind::PermissionDenied);
    }
    fixture.become_user("cy", &[]);
    assert_eq!(fixture.stat("/tmp/ann/f").unwrap_err().kind(), ErrorKind::PermissionDenied);
    let by_number = fixture.namespace.readable(&fixture.caller, &RemotePath::root(), Some(inode));
    assert_eq!(by_number.map(drop).map_err(|error: Error| error.kind()), Err(ErrorKind::PermissionDenied));
}

#[test]
fn the_trash_keeps_every_version_until_it_expires() {
    let mut fixture = Fixture::new();
    for length in [1, 2] {
        fixture.put("/d/f", length, false).unwrap();
        let Answer::Deleted(deleted) = fixture.run(delete("/d/f", true)).unwrap() else { panic!("not deleted") };
        assert_eq!(fixture.stat(&deleted.trash_path).unwrap().length, length);
    }
    let expired = |seconds: u64| {
        fixture.namespace.expired_trash(Timestamp(fixture.time + seconds * 1000), Duration::from_secs(60))
    };
    assert_eq!((expired(60).len(), expired(61).len()), (0, 2));
    fixture.run(set("/d", v1::SetAttributesRequest { mode: Some(0o777), ..Default::default() })).unwrap();
    fixture.put("/d/theirs/f", 1, false).unwrap();
    fixture.become_user("rdfs", &[]);
    assert_eq!(fixture.refusal(rename("/d/theirs", "/.Trash/rdfs/20000101T000000")), ErrorKind::PermissionDenied);
    fixture.run(delete("/d", false)).unwrap();
    fixture.run(delete("/.Trash", true)).unwrap();
    assert_eq!(fixture.namespace.block_count(), 0);
}

#[test]
fn joined_files_are_found_by_offset_and_cut_anywhere() {
    let mut fixture = Fixture::new();
    for (path, length) in [("/a", 100), ("/b", BLOCK_SIZE), ("/c", 50)] {
        fixture.put(path, length, false).unwrap();
    }
    let concat = |sources: &[&str]| {
        Operation::Concat(v1::ConcatRequest {
            target: "/a".into(),
            sources: sources.iter().map(ToString::to_string).collect(),
        })
    };
    assert_eq!(fixture.refusal(concat(&["/b", "/b"])), ErrorKind::Invalid);
    fixture.run(concat(&["/b", "/c"])).unwrap();
    let id = InodeId(fixture.stat("/a").unwrap().inode);
    let at = |offset| fixture.namespace.block_at(fixture.namespace.file(id).unwrap(), offset);
    assert_eq!(
        [99, 100, BLOCK_SIZE + 100, BLOCK_SIZE + 150].map(at),
        [(0, 0), (1, 100), (2, BLOCK_SIZE + 100), (3, BLOCK_SIZE + 150)]
    );

    fixture.run(Operation::Truncate(v1::TruncateRequest { path: "/a".into(), length: 101 })).unwrap();
    let file = fixture.namespace.file(id).unwrap();
    assert_eq!((file.length, fixture.namespace.block_count(), fixture.namespace.totals().length), (101, 2, 101));
    assert!(!fixture.namespace.can_reopen(file, file.blocks[1]), "an append would bring the cut bytes back");
}

#[test]
fn a_command_from_a_newer_version_stops_the_machine() {
    assert_eq!(Namespace::default().apply(Command::default()).unwrap_err().kind(), ErrorKind::Incompatible);
}
