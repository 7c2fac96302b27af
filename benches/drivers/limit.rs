//! The machine's limit: a large file's bytes through three plain TCP hops into files, and back through one.
//!
//! There is no framing, no checksum and no metadata. It takes requests as `mounted.rs` does, and works in the
//! current directory. With the argument `sync`, a write ends when every hop has its bytes on the disk.

mod pattern;

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::net::{Ipv4Addr, TcpListener, TcpStream};
use std::sync::mpsc;
use std::thread;
use std::time::Instant;

use pattern::{MIB, Pattern};

const REPLICAS: [&str; 3] = ["hop1", "hop2", "hop3"];
/// Small enough to stay in the processor's cache between the copy in and the copies out.
const BUFFER_BYTES: usize = 256 << 10;

fn socket_pair() -> io::Result<(TcpStream, TcpStream)> {
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?;
    Ok((TcpStream::connect(listener.local_addr()?)?, listener.accept()?.0))
}

/// Gives each piece of `input` to `take`, with its offset, and returns the length.
fn each_piece(mut input: impl Read, mut take: impl FnMut(u64, &[u8]) -> io::Result<()>) -> io::Result<u64> {
    let (mut buffer, mut offset) = (vec![0; BUFFER_BYTES], 0);
    loop {
        let length = input.read(&mut buffer)?;
        if length == 0 {
            return Ok(offset);
        }
        take(offset, &buffer[..length])?;
        offset += length as u64;
    }
}

fn join<T>(thread: thread::JoinHandle<io::Result<T>>) -> io::Result<T> {
    thread.join().expect("a hop panicked")
}

/// Stores and forwards. Syncs run beside the transfer, so the disk never waits for the network.
fn hop(input: TcpStream, mut next: Option<TcpStream>, name: &str, sync: bool) -> io::Result<()> {
    let mut file = File::create_new(name)?;
    let ((dirty, wanted), synced) = (mpsc::sync_channel(1), file.try_clone()?);
    let syncer = thread::spawn(move || wanted.iter().try_for_each(|()| synced.sync_data()));
    each_piece(input, |_, piece| {
        next.iter_mut().try_for_each(|next| next.write_all(piece))?;
        file.write_all(piece)?;
        if sync {
            // If this finds a sync already waiting, that one starts later and covers the piece.
            let _ = dirty.try_send(());
        }
        Ok(())
    })?;
    drop((next, dirty));
    join(syncer)
}

fn write(pattern: &Pattern, size: u64, sync: bool) -> io::Result<()> {
    let (mut next, mut hops) = (None, Vec::new());
    for name in REPLICAS {
        let (sender, receiver) = socket_pair()?;
        let onward = next.replace(sender);
        hops.push(thread::spawn(move || hop(receiver, onward, name, sync)));
    }
    if let Some(mut first) = next {
        (0..size).step_by(MIB).try_for_each(|offset| first.write_all(pattern.at(offset, size - offset)))?;
    }
    hops.into_iter().try_for_each(join)
}

/// Reads the replica at the end of the pipeline, which proves the hops before it.
fn read(pattern: &Pattern, size: u64) -> io::Result<()> {
    let (mut sender, receiver) = socket_pair()?;
    let server = thread::spawn(move || each_piece(File::open(REPLICAS[0])?, |_, piece| sender.write_all(piece)));
    let length = each_piece(receiver, |offset, piece| pattern.verify(offset, piece))?;
    join(server)?;
    if length == size { Ok(()) } else { Err(io::Error::other(format!("{length} of {size} bytes came back"))) }
}

fn main() -> io::Result<()> {
    let (pattern, sync) = (Pattern::new(), std::env::args().any(|argument| argument == "sync"));
    println!("{{}}");
    for line in io::stdin().lines() {
        let (_, [_, size, ..]) = pattern::parse_request(&line?)?;
        let rate = |work: &dyn Fn() -> io::Result<()>| {
            let started = Instant::now();
            work().map(|()| size as f64 / MIB as f64 / started.elapsed().as_secs_f64())
        };
        let (writes, reads) = (rate(&|| write(&pattern, size, sync))?, rate(&|| read(&pattern, size))?);
        REPLICAS.iter().try_for_each(fs::remove_file)?;
        pattern::answer(&[("write_mib_per_s", writes), ("read_mib_per_s", reads)]);
    }
    Ok(())
}
