//! Clients that race for a few names in one directory, and the check that their history is
//! linearizable: that every call took effect once, at some moment between its start and its end.

use std::time::{Duration, Instant};

use porcupine_rs::{CheckResult, Model, Operation};
use rand::RngExt;
use rand_chacha::ChaCha8Rng;
use rdfs_client::{Client, CreateOptions, ErrorKind, FileStatus, Result};
use tokio_util::sync::CancellationToken;

use crate::Tally;

pub const DIRECTORY: &str = "/race";
const NAMES: usize = 3;

/// Tells one file from every other. It is stored as the file's block size.
type Mark = u64;
type Directory = [Option<Mark>; NAMES];

#[derive(Debug, Clone, Copy)]
pub enum Call {
    Create { name: usize, mark: Mark, overwrite: bool },
    Rename { source: usize, target: usize, overwrite: bool },
    Delete(usize),
    Stat(usize),
    List,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Answer {
    Done,
    NotFound,
    Exists,
    File(Mark),
    Entries(Directory),
    /// The call may take effect at any later time, or never.
    Unknown,
}

#[derive(Clone, Debug)]
pub struct Namespace;

impl Model for Namespace {
    type State = Directory;
    type Op = (Call, Answer);
    type Metadata = ();

    fn init() -> Directory {
        Directory::default()
    }

    fn step(before: &Directory, (call, answer): &Self::Op) -> (bool, Directory) {
        let mut after = *before;
        let expected = match *call {
            Call::Create { name, overwrite: false, .. } if before[name].is_some() => Answer::Exists,
            Call::Create { name, mark, .. } => {
                after[name] = Some(mark);
                Answer::Done
            }
            Call::Rename { source, .. } if before[source].is_none() => Answer::NotFound,
            Call::Rename { target, overwrite: false, .. } if before[target].is_some() => Answer::Exists,
            Call::Rename { source, target, .. } => {
                after[target] = after[source].take();
                Answer::Done
            }
            Call::Delete(name) => after[name].take().map_or(Answer::NotFound, |_| Answer::Done),
            Call::Stat(name) => before[name].map_or(Answer::NotFound, Answer::File),
            Call::List => Answer::Entries(*before),
        };
        (*answer == expected || *answer == Answer::Unknown, after)
    }
}

pub async fn work(
    id: u32,
    client: Client,
    mut random: ChaCha8Rng,
    clock: Instant,
    stop: CancellationToken,
) -> Vec<Operation<Namespace>> {
    let mut history = Vec::new();
    while !stop.is_cancelled() {
        let (name, overwrite) = (random.random_range(0..NAMES), random.random());
        // One client only reads, so that no failed change makes it leave a deposed leader.
        let call = match random.random_range(if id == 0 { 0..2 } else { 0..7 }) {
            0 => Call::List,
            1 => Call::Stat(name),
            2 => Call::Delete(name),
            3 | 4 => Call::Rename { source: name, target: (name + random.random_range(1..NAMES)) % NAMES, overwrite },
            _ => Call::Create { name, mark: (u64::from(id) << 24) + history.len() as u64, overwrite },
        };
        let call_time = clock.elapsed().as_nanos() as i64;
        let answer = match make(&client, call).await {
            Ok(answer) => answer,
            Err(error) => match error.kind() {
                ErrorKind::NotFound => Answer::NotFound,
                ErrorKind::AlreadyExists => Answer::Exists,
                ErrorKind::Unavailable | ErrorKind::SafeMode | ErrorKind::LeaseLost => Answer::Unknown,
                _ => panic!("{call:?} was refused for no reason: {error}"),
            },
        };
        let return_time = if answer == Answer::Unknown { i64::MAX } else { clock.elapsed().as_nanos() as i64 };
        history.push(Operation { client_id: Some(id), call_time, return_time, op: (call, answer), metadata: None });
        tokio::time::sleep(Duration::from_millis(random.random_range(0..30))).await;
    }
    history
}

async fn make(client: &Client, call: Call) -> Result<Answer> {
    let path = |name: usize| format!("{DIRECTORY}/{name}");
    match call {
        Call::Create { name, mark, overwrite } => {
            client.write(path(name), "", &CreateOptions::new().block_size(mark).overwrite(overwrite)).await?;
        }
        Call::Rename { source, target, overwrite: true } => client.rename_over(path(source), path(target)).await?,
        Call::Rename { source, target, .. } => client.rename(path(source), path(target)).await?,
        Call::Delete(name) => client.delete(path(name), false).await?,
        Call::Stat(name) => return Ok(Answer::File(client.stat(path(name)).await?.block_size)),
        Call::List => {
            let mut entries = Directory::default();
            for FileStatus { name, block_size, .. } in client.list_page(DIRECTORY, "").await?.entries {
                entries[name.parse::<usize>().unwrap()] = Some(block_size);
            }
            return Ok(Answer::Entries(entries));
        }
    }
    Ok(Answer::Done)
}

pub fn check(history: &[Operation<Namespace>], tally: &mut Tally) {
    let unknown = history.iter().filter(|operation| operation.op.1 == Answer::Unknown).count();
    assert!(history.len() > 10 * unknown, "{unknown} of {} namespace calls got no answer", history.len());
    tally.add("namespace calls checked", history.len() as u64);
    tally.add("namespace calls with no answer", unknown as u64);
    let (verdict, details) = porcupine_rs::check_operations_info_timeout(history, Duration::from_mins(1));
    if verdict != CheckResult::Ok {
        let (_, page) =
            tempfile::Builder::new().prefix("rdfs-history-").suffix(".html").tempfile().unwrap().keep().unwrap();
        porcupine_rs::visualize_path(&details, &page).unwrap();
        panic!("the namespace's history is not linearizable ({verdict:?}): see {}", page.display());
    }
}

#[test]
fn a_stale_read_and_a_change_made_twice_are_not_linearizable() {
    let holds = |calls: &[(Call, Answer)]| {
        let in_turn = (0..).zip(calls).map(|(turn, op)| Operation::<Namespace> {
            client_id: None,
            call_time: 2 * turn,
            return_time: 2 * turn + 1,
            op: *op,
            metadata: None,
        });
        porcupine_rs::check_operations(&in_turn.collect::<Vec<_>>())
    };
    let create = (Call::Create { name: 0, mark: 7, overwrite: false }, Answer::Done);
    assert!(holds(&[create, (Call::Stat(0), Answer::File(7))]));
    assert!(!holds(&[create, (Call::Stat(0), Answer::NotFound)]));
    assert!(!holds(&[create, (Call::Delete(0), Answer::NotFound)]));
}
