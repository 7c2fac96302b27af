//! A client that writes, appends to, truncates, renames, deletes and reads files of its own.
//!
//! A fault may make a call fail. It may never make one lie.

use std::time::Duration;

use bytes::Bytes;
use rand::RngExt;
use rand::seq::IndexedRandom;
use rand_chacha::ChaCha8Rng;
use rdfs_client::{Client, CreateOptions, Error, ErrorKind, FileWriter, Result};
use tokio::io::AsyncWriteExt;
use tokio::time::sleep;
use tokio_util::sync::CancellationToken;

use crate::Tally;
use crate::harness::random_bytes;
use crate::ledger::{Outcome, Record};

const MAX_FILES: usize = 5;
const MAX_FILE_BYTES: usize = 600_000;

struct Worker {
    id: u32,
    client: Client,
    random: ChaCha8Rng,
    names: u32,
    tally: Tally,
}

/// Returns the records of every path that it used.
pub async fn work(id: u32, client: Client, random: ChaCha8Rng, stop: CancellationToken) -> (Vec<Record>, Tally) {
    let mut worker = Worker { id, client, random, names: 0, tally: Tally::default() };
    let (mut live, mut retired) = (Vec::<Record>::new(), Vec::new());
    while !stop.is_cancelled() {
        let slot = worker.random.random_range(0..MAX_FILES);
        let mut record = if slot < live.len() { live.swap_remove(slot) } else { Record::new(worker.new_path()) };
        let content = record.verify(&worker.client).await.map(|(_, content)| content);
        worker.tally.add("bytes read and compared", content.as_ref().map_or(0, |content| content.len() as u64));
        worker.change(&mut record, content).await;
        // A change that got no answer may still arrive, so nothing more is done to its file.
        let certain = record.paths.len() == 1 && matches!(record.allowed[..], [Outcome::Prefix { .. }]);
        if certain { &mut live } else { &mut retired }.push(record);
        worker.rest(40).await;
    }
    live.extend(retired);
    (live, worker.tally)
}

impl Worker {
    async fn change(&mut self, record: &mut Record, content: Option<Bytes>) {
        let (client, path) = (self.client.clone(), record.path());
        match (content, self.random.random_range(0..12)) {
            (None, 0..5) | (Some(_), 0) => {
                let (data, options) = (self.data(MAX_FILE_BYTES), self.options().overwrite(true));
                record.note(format_args!("put {} bytes", data.len()));
                let put = client.write(path, data.clone(), &options).await;
                self.settle(record, "put", put.map(drop), Outcome::exactly(data));
            }
            (None, _) => {
                let created = client.create(path, &self.options()).await;
                self.stream(record, "create", created, Bytes::new()).await;
            }
            (Some(content), 1..8) if content.len() < MAX_FILE_BYTES => {
                self.stream(record, "append", client.append(path).await, content).await;
            }
            (Some(content), 1..10) => {
                let length = self.random.random_range(0..=content.len());
                record.note(format_args!("truncate to {length}"));
                let truncated = client.truncate(path, length as u64).await;
                self.settle(record, "truncate", truncated, Outcome::exactly(content.slice(..length)));
            }
            (Some(_), 10) => {
                let target = self.new_path();
                match client.rename(&path, &target).await {
                    Ok(()) => {
                        Record::new(path).verify(&client).await;
                        self.succeeded(record, "rename");
                        record.paths = vec![target];
                    }
                    Err(error) => {
                        self.failed(record, "rename", &error);
                        record.paths.push(target);
                    }
                }
            }
            (Some(_), _) => self.settle(record, "delete", client.delete(path, false).await, Outcome::Absent),
        }
    }

    /// Writes pieces, flushing each, and ends by closing the file, dropping it or having it taken away.
    async fn stream(&mut self, record: &mut Record, opening: &str, opened: Result<FileWriter>, content: Bytes) {
        let mut writer = match opened {
            Ok(writer) => writer,
            Err(error) => return self.settle(record, opening, Err(error), Outcome::exactly(content)),
        };
        self.succeeded(record, opening);
        let (mut written, mut acknowledged) = (content.to_vec(), content.len());
        let (pieces, ending) = (self.random.random_range(1..8), self.random.random_range(0..8));
        let (mut taken, mut broken) = (false, false);
        for left in (0..pieces).rev() {
            if left == 0 && ending == 0 {
                // The writer does not know, and goes on. Whatever it is still promised must be kept.
                record.note(format_args!("recover its lease"));
                taken = self.client.recover_lease(record.path()).await.is_ok();
                self.rest(20).await;
            }
            let (piece, sync) = (self.data(MAX_FILE_BYTES / 4), self.random.random_bool(0.3));
            written.extend_from_slice(&piece);
            let flushed = async {
                writer.write_bytes(piece).await?;
                if sync { writer.sync().await } else { Ok(writer.flush().await?) }
            };
            match flushed.await {
                Ok(()) => {
                    acknowledged = written.len();
                    self.tally.add("acknowledged: flush or sync", 1);
                    record.note(format_args!("flushed {acknowledged}"));
                }
                Err(error) => {
                    self.failed(record, if ending == 0 { "flush after recovery" } else { "flush" }, &error);
                    broken = true;
                    break;
                }
            }
            if self.random.random_bool(0.3) {
                record.allowed = vec![Outcome::Prefix { written: written.clone().into(), acknowledged }];
                record.verify(&self.client).await;
            }
            self.rest(200).await;
        }
        let unflushed = self.data(2000);
        written.extend_from_slice(&unflushed);
        let wrote = writer.write_bytes(unflushed).await.is_ok();
        if ending <= 1 || broken || taken {
            record.note(format_args!("drop the writer"));
            drop(writer);
        } else {
            match writer.close().await {
                Ok(_) if wrote => {
                    acknowledged = written.len();
                    self.succeeded(record, "close");
                }
                Ok(_) => record.fail(format_args!("was closed although a write had failed")),
                Err(error) => self.failed(record, "close", &error),
            }
        }
        record.allowed = vec![Outcome::Prefix { written: written.into(), acknowledged }];
        let (client, path) = (&self.client, &record.path());
        let closed =
            || async move { if client.stat(path).await?.open { Err(Error::busy("it is still open")) } else { Ok(()) } };
        record.persist("is never closed", closed).await;
        // Once it is closed, its length is fixed for good.
        let (_, content) = record.verify(client).await.unwrap();
        record.note(format_args!("closed with {} bytes", content.len()));
        record.allowed = vec![Outcome::exactly(content)];
    }

    fn settle(&mut self, record: &mut Record, what: &str, result: Result<()>, intended: Outcome) {
        match result {
            Ok(()) => {
                self.succeeded(record, what);
                record.allowed = vec![intended];
            }
            Err(error) => {
                self.failed(record, what, &error);
                if error.kind() == ErrorKind::Unavailable {
                    record.allowed.push(intended);
                }
            }
        }
    }

    fn succeeded(&mut self, record: &mut Record, what: &str) {
        record.note(format_args!("{what} of {} succeeded", record.path()));
        self.tally.add(format!("acknowledged: {what}"), 1);
    }

    fn failed(&mut self, record: &mut Record, what: &str, error: &Error) {
        use ErrorKind::{AlreadyExists, Busy, Invalid, IsADirectory, NotADirectory};
        record.note(format_args!("{what} failed: {error}"));
        tracing::info!(what, %error, "a call failed");
        // No fault explains these, but a change that was made twice would.
        if matches!(error.kind(), AlreadyExists | Busy | Invalid | IsADirectory | NotADirectory)
            || error.kind() == ErrorKind::NotFound && !error.message().contains("blk_")
        {
            record.fail(format_args!("was refused for no reason: {error}"));
        }
        self.tally.add(format!("failed: {what} ({})", error.kind().name()), 1);
    }

    fn new_path(&mut self) -> String {
        self.names += 1;
        format!("/files/{}-{}", self.id, self.names)
    }

    fn options(&mut self) -> CreateOptions {
        CreateOptions::new().parents(true).block_size(*[65_536, 200_001, 1 << 20].choose(&mut self.random).unwrap())
    }

    /// Small more often than large.
    fn data(&mut self, most: usize) -> Bytes {
        let most = most >> [0, 0, 3, 7].choose(&mut self.random).unwrap();
        random_bytes(self.random.random(), self.random.random_range(0..=most)).into()
    }

    /// Most clients dawdle, so that faults find their files open. Two hurry, so that faults find packets in flight.
    async fn rest(&mut self, most_milliseconds: u64) {
        let most = if self.id < 2 { most_milliseconds / 10 } else { most_milliseconds };
        sleep(Duration::from_millis(self.random.random_range(0..most))).await;
    }
}
