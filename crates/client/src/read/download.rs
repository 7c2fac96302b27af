//! Copies a file to the local disk, several blocks at a time.

use std::fs::{File, Permissions};
use std::io;
use std::os::unix::fs::{FileExt, PermissionsExt};
use std::path::Path;
use std::sync::Arc;

use bytes::Bytes;
use rdfs_core::{Error, Result};
use tempfile::TempPath;
use tokio::task::{JoinSet, spawn_blocking};

use super::locations::LocatedFile;
use super::reader::{block_at, read_range};
use crate::client::{Progress, joined};
use crate::{Client, FileStatus};

/// A file up to this size is fetched first, and then stored in one trip to a blocking thread.
const SMALL_FILE_BYTES: u64 = 256 << 10;
/// What one read may hold: the window of its HTTP/2 stream, and a packet.
const READ_AHEAD_BYTES: u64 = (4 << 20) + (512 << 10);

impl Client {
    /// Copies the file at `path` to the local file `local`, which appears whole or not at all. It
    /// gets the file's permission bits, less the umask.
    ///
    /// `progress` is called with the number of bytes that have arrived since its last call.
    pub async fn download(
        &self,
        path: impl AsRef<str>,
        local: impl AsRef<Path>,
        overwrite: bool,
        progress: impl Fn(u64) + Send + Sync + 'static,
    ) -> Result<FileStatus> {
        let local: Arc<Path> = local.as_ref().into();
        let file = LocatedFile::open(self, path).await?;
        let mode = file.status.mode;
        if file.length <= SMALL_FILE_BYTES {
            let data = read_range(&file, 0, file.length).await?;
            let store = move || {
                let draft = Draft::create(local, mode, overwrite)?;
                draft.target.write(&data, 0)?;
                draft.publish()
            };
            joined(spawn_blocking(store).await)?;
            progress(file.length);
        } else {
            let draft = joined(spawn_blocking(move || Draft::create(local, mode, overwrite)).await)?;
            fetch_blocks(&file, &draft.target, Arc::new(progress)).await?;
            joined(spawn_blocking(move || draft.publish()).await)?;
        }
        Ok(FileStatus { length: file.length, ..file.status.clone() })
    }
}

async fn fetch_blocks(file: &Arc<LocatedFile>, target: &Arc<Target>, progress: Progress) -> Result<()> {
    let shared = &file.client.shared;
    let (mut fetches, mut start) = (JoinSet::new(), 0);
    while start < file.length {
        if fetches.len() >= shared.settings.parallel_blocks as usize
            && let Some(ended) = fetches.join_next().await
        {
            joined(ended)?;
        }
        let (mut read, end) = block_at(file, start, file.length).await?;
        let memory = shared.receiving.reserve((end - start).min(READ_AHEAD_BYTES)).await;
        let (target, progress, mut offset) = (target.clone(), progress.clone(), start);
        fetches.spawn(async move {
            let _memory = memory;
            while let Some(piece) = read.next().await? {
                let (target, length) = (target.clone(), piece.len() as u64);
                joined(spawn_blocking(move || target.write(&piece, offset)).await)?;
                offset += length;
                progress(length);
            }
            Ok(())
        });
        start = end;
    }
    while let Some(ended) = fetches.join_next().await {
        joined(ended)?;
    }
    Ok(())
}

/// A hidden file beside the final one, which is removed unless it is published.
struct Draft {
    target: Arc<Target>,
    hidden: TempPath,
    overwrite: bool,
}

struct Target {
    file: File,
    path: Arc<Path>,
}

impl Draft {
    fn create(path: Arc<Path>, mode: u32, overwrite: bool) -> Result<Self> {
        if !overwrite && path.symlink_metadata().is_ok() {
            return Err(cannot_write(&path, io::ErrorKind::AlreadyExists.into()));
        }
        let directory = path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."));
        let mut builder = tempfile::Builder::new();
        let created = builder.prefix(".rdfs-").permissions(Permissions::from_mode(mode & 0o777)).tempfile_in(directory);
        // Its error would quote the hidden name.
        let (file, hidden) = created.map_err(|error| cannot_write(&path, error.kind().into()))?.into_parts();
        Ok(Self { target: Arc::new(Target { file, path }), hidden, overwrite })
    }

    fn publish(self) -> Result<()> {
        let path = &self.target.path;
        let renamed = if self.overwrite { self.hidden.persist(path) } else { self.hidden.persist_noclobber(path) };
        renamed.map_err(|failure| cannot_write(path, failure.error))
    }
}

impl Target {
    fn write(&self, data: &Bytes, offset: u64) -> Result<()> {
        self.file.write_all_at(data, offset).map_err(|error| cannot_write(&self.path, error))
    }
}

fn cannot_write(path: &Path, error: io::Error) -> Error {
    match error.kind() {
        io::ErrorKind::AlreadyExists => Error::already_exists(format!("{path:?} already exists")),
        io::ErrorKind::NotFound => Error::io(format!("cannot write {path:?}: its directory does not exist")),
        _ => Error::from(error).context(format_args!("cannot write {path:?}")),
    }
}
