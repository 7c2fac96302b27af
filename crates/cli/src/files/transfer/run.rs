//! The walk that copies: one task for each item, within a bound on how many are in flight.

use std::sync::Arc;

use anyhow::{Context as _, Result, bail};
use futures::future::Shared;
use futures::{FutureExt, StreamExt};
use rdfs_client::{Client, Written};
use rdfs_core::{ErrorKind, RemotePath};
use tokio::sync::Semaphore;
use tokio::task::JoinSet;

use super::plan::{Job, Trail};
use super::source::Item;
use super::{Copied, Place, Transfer};
use crate::files::Failures;
use crate::files::failures::kind_of;
use crate::shell::{self, Progress};

/// Small files are bound by round trips and disk syncs, which they share when many are in flight.
/// Each holds one file descriptor at most.
const SLOTS: usize = 128;
/// A file takes a slot for each piece of this size, so a few large ones fill them all.
const SLOT_BYTES: u64 = 256 << 10;
const MOST_SLOTS_PER_FILE: u64 = 32;
/// Up to this size, a copy within a cluster is read whole and written in the fewest round trips.
const SMALL_FILE_BYTES: u64 = 1 << 20;

/// Resolves when a directory has been made, or with an error when it never will be.
type Made = Shared<futures::channel::oneshot::Receiver<()>>;

enum Done {
    Directory,
    Fetched {
        length: u64,
    },
    Stored(Written),
    /// Its directory failed, which has been reported.
    Skipped,
    /// Its replicas cannot be read, though the cluster answers and the next file may be whole.
    Unreadable(anyhow::Error),
}

#[derive(Default)]
struct Tally {
    copied: Copied,
    /// The files that were stored with too few replicas, and the worst of them.
    short: Option<(u64, Written)>,
}

impl Tally {
    fn add(&mut self, done: Result<Done>, failures: &mut Failures) -> Result<()> {
        match failures.tolerate(done)? {
            Some(Done::Directory) => self.copied.directories += 1,
            Some(Done::Fetched { length }) => self.add_file(length),
            Some(Done::Stored(written)) => {
                self.add_file(written.status.length);
                if written.is_under_replicated() {
                    self.short = Some(match self.short.take() {
                        Some((files, worst)) if worst.replicas <= written.replicas => (files + 1, worst),
                        earlier => (earlier.map_or(0, |(files, _)| files) + 1, written),
                    });
                }
            }
            Some(Done::Unreadable(error)) => failures.report(&error),
            Some(Done::Skipped) | None => {}
        }
        Ok(())
    }

    fn add_file(&mut self, length: u64) {
        self.copied.files += 1;
        self.copied.bytes += length;
    }
}

pub fn warn_of_few_replicas(files: u64, worst: &Written) {
    shell::warn(format_args!(
        "stored {} with only {} of {} replicas (the rest are made when more DataNodes have room; see `rdfs report`)",
        shell::count(files, "file"),
        worst.replicas,
        worst.status.replication
    ));
}

impl Transfer {
    pub(super) async fn run(&self, jobs: &[Job], bytes: u64, failures: &mut Failures) -> Result<Copied> {
        let (mut tasks, mut tally) = (JoinSet::new(), Tally::default());
        let (progress, slots) = (Progress::bytes(self.verb, Some(bytes)), Arc::new(Semaphore::new(SLOTS)));
        let copy = async {
            for job in jobs {
                let (mut items, mut trail) = (job.source.walk(), Trail::<Made>::new(&job.target));
                while let Some(found) = items.next().await {
                    let Some(item) = failures.tolerate(found)? else { continue };
                    let (target, parent) = trail.step(&item).with_context(|| self.failure(&item.place))?;
                    let (announce, made) = futures::channel::oneshot::channel();
                    if item.directory {
                        trail.enter(target.clone(), made.shared());
                    }
                    let weight = item.length.div_ceil(SLOT_BYTES).clamp(1, MOST_SLOTS_PER_FILE);
                    let slots = slots.clone().acquire_many_owned(weight as u32).await?;
                    while let Some(done) = tasks.try_join_next() {
                        tally.add(done?, failures)?;
                    }
                    let (transfer, progress) = (self.clone(), progress.clone());
                    tasks.spawn(async move {
                        let _slots = slots;
                        // A directory takes its slot before its entries do, so this wait always ends.
                        if futures::future::OptionFuture::from(parent).await.is_some_and(|made| made.is_err()) {
                            return Ok(Done::Skipped);
                        }
                        let done = transfer.copy_item(&item, &target, progress).await?;
                        let _ = announce.send(());
                        Ok(done)
                    });
                }
            }
            while let Some(done) = tasks.join_next().await {
                tally.add(done?, failures)?;
            }
            Ok(())
        };
        let outcome = shell::interruptible(copy).await;
        // Dropping a task removes its temporary file, or gives up its staged one.
        tasks.shutdown().await;
        if let Some((files, worst)) = &tally.short {
            warn_of_few_replicas(*files, worst);
        }
        outcome.map(|()| Copied { failed: failures.count(), ..tally.copied })
    }

    async fn copy_item(&self, item: &Item, target: &Place, progress: Progress) -> Result<Done> {
        let done = match item.directory {
            true => target.make_directory(item.mode).await.map(|()| Done::Directory),
            false => self.copy_file(item, target, progress).await,
        };
        match (done.with_context(|| self.failure(&item.place)), &item.place, target) {
            (Err(error), Place::Remote(client, _), Place::Local(_))
                if kind_of(&error) == Some(ErrorKind::Unavailable) && client.describe().await.is_ok() =>
            {
                Ok(Done::Unreadable(error))
            }
            (done, ..) => done,
        }
    }

    async fn copy_file(&self, item: &Item, target: &Place, progress: Progress) -> Result<Done> {
        let advance = move |bytes| progress.advance(bytes);
        Ok(match (&item.place, target) {
            (Place::Local(from), Place::Remote(client, to)) => {
                Done::Stored(client.upload(from, to, &self.options.clone().mode(item.mode), advance).await?)
            }
            (Place::Remote(client, from), Place::Local(to)) => {
                Done::Fetched { length: client.download(from, to, self.force, advance).await?.length }
            }
            (Place::Remote(source, from), Place::Remote(client, to)) => {
                Done::Stored(self.relay(item, (source, from), (client, to), advance).await?)
            }
            (Place::Local(_), Place::Local(_)) => bail!("neither path is in a cluster (use cp)"),
        })
    }

    async fn relay(
        &self,
        item: &Item,
        (source, from): (&Client, &RemotePath),
        (client, to): (&Client, &RemotePath),
        advance: impl Fn(u64),
    ) -> rdfs_core::Result<Written> {
        let options = self.options.clone().mode(item.mode);
        let mut reader = source.open(from).await?;
        if reader.length() <= SMALL_FILE_BYTES {
            let content = reader.read_at(0, reader.length() as usize).await?;
            return client.write(to, content, &options).await.inspect(|written| advance(written.status.length));
        }
        let mut writer = client.create(to, &options).await?;
        while let Some(piece) = reader.read_bytes().await? {
            advance(piece.len() as u64);
            writer.write_bytes(piece).await?;
        }
        writer.close().await
    }
}
