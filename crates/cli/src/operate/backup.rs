//! `rdfs admin backup`: the metadata, in a file that appears whole or not at all.

use std::fs::File;
use std::io::Write;
use std::path::Path;

use anyhow::{Context as _, Result, bail};
use futures::TryStreamExt;
use rdfs_client::Admin;
use rdfs_core::ByteSize;

use crate::shell::{self, Progress, outln};

pub async fn run(admin: &Admin, path: &Path, force: bool) -> Result<()> {
    if path == Path::new("-") {
        return copy(admin, |piece| shell::write(piece)).await.map(drop);
    }
    match path.metadata() {
        Ok(found) if !found.is_file() => bail!("{path:?} is not a regular file (name one, or use - for stdout)"),
        Ok(_) if !force => bail!("{path:?} already exists (use -f to replace it)"),
        _ => {}
    }
    let failed = || format!("cannot write {path:?}");
    let directory = path.parent().filter(|parent| *parent != Path::new("")).unwrap_or(Path::new("."));
    let parent = File::open(directory).with_context(failed)?;
    // Only its owner can read such a file, as suits a list of everyone's files.
    let mut file = tempfile::Builder::new().prefix(".rdfs-backup").tempfile_in(directory).with_context(failed)?;
    let length = copy(admin, |piece| file.write_all(piece).with_context(failed)).await?;
    file.as_file().sync_all().with_context(failed)?;
    let named = if force { file.persist(path) } else { file.persist_noclobber(path) };
    named.map_err(|failure| failure.error).and_then(|_| parent.sync_all()).with_context(failed)?;
    outln!("Wrote {} of metadata to {path:?}.", ByteSize(length))
}

async fn copy(admin: &Admin, mut write: impl FnMut(&[u8]) -> Result<()>) -> Result<u64> {
    let (progress, mut length) = (Progress::bytes("backup", None), 0);
    let mut pieces = admin.backup().await.context("cannot make a backup")?;
    while let Some(piece) = pieces.try_next().await.context("the backup broke off")? {
        write(&piece)?;
        length += piece.len() as u64;
        progress.advance(piece.len() as u64);
    }
    Ok(length)
}
