//! Raft's state machine: applies the log to the [`State`], and keeps its snapshot.

use std::fs::{self, File};
use std::io::{ErrorKind, Seek};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use openraft::storage::RaftStateMachine;
use openraft::{EntryPayload, RaftSnapshotBuilder, Snapshot, StorageIOError, StoredMembership};
use parking_lot::Mutex;
use prost::Message;
use rdfs_core::{Error, ErrorKind as Kind, Result};
use rdfs_proto::v1::reply::Answer;

use super::{Entry, LogId, Member, Position, StorageResult, Types, any_error, blocking, snapshot};
use crate::directory::Directory;
use crate::namespace::Namespace;
use crate::state::{SharedState, State};

#[derive(Clone)]
pub struct Machine(Arc<Inner>);

struct Inner {
    state: SharedState,
    directory: Arc<Directory>,
    /// Changed only while the state's lock is held, so the two always agree.
    applied: Mutex<Position>,
    /// Of the snapshot file. Held while that is replaced.
    saved: Mutex<Option<Position>>,
    saved_bytes: AtomicU64,
    unsaved_bytes: AtomicU64,
}

impl Machine {
    /// Loads the directory's snapshot, if it has one, into `state`.
    pub fn open(directory: Arc<Directory>, state: SharedState) -> Result<Self> {
        let path = directory.snapshot();
        let machine = Self(Arc::new(Inner {
            state,
            directory,
            applied: Mutex::default(),
            saved: Mutex::default(),
            saved_bytes: AtomicU64::new(0),
            unsaved_bytes: AtomicU64::new(0),
        }));
        let file = match File::open(&path) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(machine),
            file => file.map_err(|error| Error::from(error).context(format!("cannot open {path:?}")))?,
        };
        let damaged =
            |error: Error| if error.kind() == Kind::Corrupt { machine.0.directory.damaged(error) } else { error };
        let reader = snapshot::Reader::open(&file, &path).map_err(damaged)?;
        let position = reader.position.clone();
        machine.adopt(reader.load().map_err(damaged)?, position.clone());
        *machine.0.saved.lock() = Some(position);
        machine.0.saved_bytes.store(file.metadata()?.len(), Ordering::Relaxed);
        Ok(machine)
    }

    pub fn applied(&self) -> Option<LogId> {
        self.0.applied.lock().last_log_id
    }

    /// The namespace as it is now. Later changes do not touch the copy.
    pub fn freeze(&self) -> (Namespace, Position) {
        let state = self.0.state.read();
        (state.namespace.clone(), self.0.applied.lock().clone())
    }

    /// A larger namespace waits for a longer log, so that snapshots stay a fixed share of the work.
    pub fn needs_snapshot(&self, least_bytes: u64) -> bool {
        self.0.unsaved_bytes.load(Ordering::Relaxed) > least_bytes.max(self.0.saved_bytes.load(Ordering::Relaxed) / 4)
    }

    fn adopt(&self, namespace: Namespace, position: Position) {
        let settings = self.0.state.read().replicas.own_settings.clone();
        let loaded = State::loaded(namespace, &settings);
        let mut state = self.0.state.write();
        let old = std::mem::replace(&mut *state, loaded);
        *self.0.applied.lock() = position;
        drop(state);
        drop(old);
    }

    /// Makes `draft` the snapshot, unless a newer one got there first.
    fn keep(&self, file: &File, draft: &str, position: &Position) -> Result<()> {
        let (directory, mut saved) = (&self.0.directory, self.0.saved.lock());
        if saved.as_ref().is_some_and(|saved| saved.last_log_id > position.last_log_id) {
            return Ok(fs::remove_file(directory.file(draft))?);
        }
        directory.replace(file, &directory.file(draft), &directory.snapshot())?;
        *saved = Some(position.clone());
        self.0.saved_bytes.store(file.metadata()?.len(), Ordering::Relaxed);
        Ok(())
    }

    fn current(&self) -> Result<Option<Snapshot<Types>>> {
        let saved = self.0.saved.lock();
        let open = |meta| Ok(Snapshot { meta, snapshot: Box::new(File::open(self.0.directory.snapshot())?) });
        saved.clone().map(open).transpose()
    }

    fn build(&self) -> Result<Snapshot<Types>> {
        self.0.unsaved_bytes.store(0, Ordering::Relaxed);
        let (namespace, mut position) = self.freeze();
        position.snapshot_id = position.last_log_id.map_or(0, |id| id.index).to_string();
        let draft = self.0.directory.file("snapshot.new");
        let file = snapshot::write(&draft, &namespace, &position)?;
        let readable = File::open(&draft)?;
        self.keep(&file, "snapshot.new", &position)?;
        tracing::info!(index = position.snapshot_id, bytes = file.metadata()?.len(), "wrote a snapshot");
        Ok(Snapshot { meta: position, snapshot: Box::new(readable) })
    }

    fn install(&self, position: Position, mut received: File) -> Result<()> {
        let draft = self.0.directory.file("snapshot.received");
        let namespace = snapshot::Reader::open(&received, &draft)?.load()?;
        let mut file = File::create(&draft)?;
        received.rewind()?;
        std::io::copy(&mut received, &mut file)?;
        self.keep(&file, "snapshot.received", &position)?;
        self.adopt(namespace, position);
        tracing::info!("installed the leader's snapshot");
        Ok(())
    }

    /// A file with no name, which leaves nothing behind if the transfer breaks off.
    pub fn scratch_file(&self) -> Result<File> {
        Ok(tempfile::tempfile_in(self.0.directory.file("."))?)
    }

    fn apply_entry(&self, entry: Entry) -> Result<Vec<Answer>> {
        let mut state = self.0.state.write();
        let mut applied = self.0.applied.lock();
        applied.last_log_id = Some(entry.log_id);
        match entry.payload {
            EntryPayload::Blank => Ok(Vec::new()),
            EntryPayload::Membership(membership) => {
                applied.last_membership = StoredMembership::new(Some(entry.log_id), membership);
                Ok(Vec::new())
            }
            EntryPayload::Normal(batch) => {
                self.0.unsaved_bytes.fetch_add(batch.encoded_len() as u64, Ordering::Relaxed);
                batch.commands.into_iter().map(|command| state.apply(command)).collect()
            }
        }
    }

    async fn on_disk<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Self) -> Result<T> + Send + 'static,
    ) -> StorageResult<T> {
        let machine = self.clone();
        blocking(move || work(&machine))
            .await
            .map_err(|error| StorageIOError::write_snapshot(None, any_error(&error)).into())
    }
}

impl RaftSnapshotBuilder<Types> for Machine {
    async fn build_snapshot(&mut self) -> StorageResult<Snapshot<Types>> {
        self.on_disk(Self::build).await
    }
}

impl RaftStateMachine<Types> for Machine {
    type SnapshotBuilder = Self;

    async fn applied_state(&mut self) -> StorageResult<(Option<LogId>, StoredMembership<u64, Member>)> {
        let applied = self.0.applied.lock();
        Ok((applied.last_log_id, applied.last_membership.clone()))
    }

    async fn apply<I>(&mut self, entries: I) -> StorageResult<Vec<Vec<Answer>>>
    where
        I: IntoIterator<Item = Entry> + Send,
        I::IntoIter: Send,
    {
        let mut answers = Vec::new();
        for entry in entries {
            let id = entry.log_id;
            answers.push(self.apply_entry(entry).map_err(|error| StorageIOError::apply(id, any_error(&error)))?);
            tokio::task::consume_budget().await;
        }
        Ok(answers)
    }

    async fn get_snapshot_builder(&mut self) -> Self {
        self.clone()
    }

    async fn begin_receiving_snapshot(&mut self) -> StorageResult<Box<File>> {
        self.on_disk(Self::scratch_file).await.map(Box::new)
    }

    async fn install_snapshot(&mut self, position: &Position, file: Box<File>) -> StorageResult<()> {
        let position = position.clone();
        self.on_disk(move |machine| machine.install(position, *file)).await
    }

    async fn get_current_snapshot(&mut self) -> StorageResult<Option<Snapshot<Types>>> {
        self.on_disk(Self::current).await
    }
}
