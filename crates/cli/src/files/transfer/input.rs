//! Bytes that are read once, from start to end: stdin, or a file to append.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use anyhow::{Context as _, Result, ensure};
use bytes::{Bytes, BytesMut};
use rdfs_client::FileWriter;
use tokio::sync::mpsc;

use super::{run, source};
use crate::shell::Progress;

const BUFFER_BYTES: usize = 1 << 20;
/// Lets the reading thread work while the network is busy.
const PIECES_AHEAD: usize = 8;

pub struct Input {
    reader: Box<dyn Read + Send>,
    length: Option<u64>,
    /// Someone is typing it, and a progress bar would get in their way.
    typed: bool,
}

impl Input {
    pub fn stdin() -> Self {
        Self { reader: Box::new(io::stdin()), length: None, typed: io::IsTerminal::is_terminal(&io::stdin()) }
    }

    /// A regular file, or stdin for `-`.
    pub fn open(path: &Path) -> Result<Self> {
        if path.as_os_str() == "-" {
            return Ok(Self::stdin());
        }
        let metadata = source::storable(path)?;
        ensure!(metadata.is_file(), "it is a directory (name a file)");
        Ok(Self { reader: Box::new(File::open(path)?), length: Some(metadata.len()), typed: false })
    }

    /// Writes all of it, and closes the file.
    pub async fn pour(self, mut writer: FileWriter, label: &str) -> Result<()> {
        let progress = (!self.typed).then(|| Progress::bytes(label, self.length));
        let (sender, mut pieces) = mpsc::channel(PIECES_AHEAD);
        // A thread of its own, which the runtime does not wait for: a read of stdin cannot be cancelled.
        std::thread::Builder::new().spawn(move || read_pieces(self.reader, &sender))?;
        while let Some(piece) = pieces.recv().await {
            let piece = piece.context("reading it failed")?;
            let length = piece.len() as u64;
            writer.write_bytes(piece).await?;
            progress.iter().for_each(|progress| progress.advance(length));
        }
        let written = writer.close().await?;
        if written.is_under_replicated() {
            run::warn_of_few_replicas(1, &written);
        }
        Ok(())
    }
}

/// Passes on what each read gives, so that a slow producer's bytes do not wait for a buffer to fill.
fn read_pieces(mut reader: impl Read, pieces: &mpsc::Sender<io::Result<Bytes>>) {
    let mut buffer = BytesMut::new();
    loop {
        if buffer.is_empty() {
            buffer = BytesMut::zeroed(BUFFER_BYTES);
        }
        let piece = match reader.read(&mut buffer) {
            Ok(0) => return,
            Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
            read => read.map(|length| buffer.split_to(length).freeze()),
        };
        if pieces.blocking_send(piece).is_err() {
            return;
        }
    }
}
