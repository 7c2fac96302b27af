//! The snapshot file, which is also the format of a backup. `proto/store.proto` has its layout.

use std::fs::File;
use std::io::{BufReader, ErrorKind, Read, Seek, Write};
use std::path::Path;

use prost::Message;
use rdfs_core::{Error, Result};
use rdfs_proto::store::Frame;

use super::Position;
use super::wire::{load_position, store_position};
use crate::directory::{FORMAT, check_format};
use crate::namespace::{Loader, Namespace};

const MAGIC: &[u8; 8] = b"RDFSSNAP";
const MAX_FRAME_BYTES: u32 = 256 << 20;

/// Hands `emit` the bytes of a snapshot, a piece at a time.
pub fn encode(namespace: &Namespace, position: &Position, mut emit: impl FnMut(Vec<u8>) -> Result<()>) -> Result<()> {
    emit([&MAGIC[..], &FORMAT.to_be_bytes()].concat())?;
    namespace.save(store_position(position), |frame| {
        let body = frame.encode_to_vec();
        if body.len() > MAX_FRAME_BYTES as usize {
            return Err(Error::invalid("a part of the namespace is too large for a snapshot that could be read again"));
        }
        emit([&(body.len() as u32).to_be_bytes(), &crc32c::crc32c(&body).to_be_bytes(), body.as_slice()].concat())
    })
}

/// Writes a snapshot to `path`, and leaves the last sync to the caller.
pub fn write(path: &Path, namespace: &Namespace, position: &Position) -> Result<File> {
    /// Synced as it grows, since one sync of it all would hold up the log's.
    const SYNC_BYTES: usize = 8 << 20;
    let (mut file, mut unsynced) = (File::create(path)?, 0);
    encode(namespace, position, |piece| {
        file.write_all(&piece)?;
        unsynced += piece.len();
        if unsynced > SYNC_BYTES {
            unsynced = 0;
            file.sync_data()?;
        }
        Ok(())
    })?;
    Ok(file)
}

/// Reads a snapshot's frames, verifying each.
pub struct Reader<'a> {
    input: BufReader<&'a File>,
    first: Frame,
    pub position: Position,
}

impl<'a> Reader<'a> {
    /// `name` is for messages.
    pub fn open(mut file: &'a File, name: &Path) -> Result<Self> {
        file.rewind()?;
        let mut input = BufReader::new(file);
        if read_array(&mut input)? != *MAGIC {
            return Err(Error::corrupt("the snapshot does not start as one does"));
        }
        check_format(u32::from_be_bytes(read_array(&mut input)?), name)?;
        let mut first = read_frame(&mut input)?;
        let position = first.position.take().ok_or_else(|| Error::corrupt("the snapshot lacks its first frame"))?;
        Ok(Self { input, first, position: load_position(position) })
    }

    /// Reads to the end without keeping anything.
    pub fn verify(mut self) -> Result<Position> {
        while !read_frame(&mut self.input)?.end {}
        Ok(self.position)
    }

    pub fn load(mut self) -> Result<Namespace> {
        let (mut loader, mut frame) = (Loader::default(), self.first);
        while !frame.end {
            loader.add(frame)?;
            frame = read_frame(&mut self.input)?;
        }
        loader.add(frame)?;
        Ok(loader.finish())
    }
}

fn fill(input: &mut impl Read, buffer: &mut [u8]) -> Result<()> {
    input.read_exact(buffer).map_err(|error| match error.kind() {
        ErrorKind::UnexpectedEof => Error::corrupt("the snapshot is cut short"),
        _ => error.into(),
    })
}

fn read_array<const N: usize>(input: &mut impl Read) -> Result<[u8; N]> {
    let mut array = [0; N];
    fill(input, &mut array).map(|()| array)
}

fn read_frame(input: &mut impl Read) -> Result<Frame> {
    let mismatch = || Error::corrupt("the snapshot does not match its checksums");
    let (length, checksum) = (u32::from_be_bytes(read_array(input)?), u32::from_be_bytes(read_array(input)?));
    // No frame is empty, and a run of zeros would pass for empty ones.
    if !(1..=MAX_FRAME_BYTES).contains(&length) {
        return Err(mismatch());
    }
    let mut body = vec![0; length as usize];
    fill(input, &mut body)?;
    if crc32c::crc32c(&body) != checksum {
        return Err(mismatch());
    }
    Frame::decode(body.as_slice()).map_err(|_| mismatch())
}
