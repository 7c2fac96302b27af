//! The handle for writing a file as a stream.

use std::future::poll_fn;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::{fmt, io, mem};

use bytes::Bytes;
use rdfs_core::{Error, Result};
use rdfs_proto::required;
use rdfs_proto::v1::{self, operation::Kind};
use tokio::io::AsyncWrite;
use tokio::sync::{mpsc, oneshot};
use tokio_util::sync::PollSender;
use tokio_util::task::AbortOnDropHandle;

use super::lease::Lease;
use super::splitter::{Command, Splitter, Then};
use super::{PACKET_BYTES, Written};
use crate::client::joined;
use crate::namespace::checked;
use crate::read::{Extent, LocatedFile};
use crate::{Client, CreateOptions};

impl Client {
    /// Creates a file, to be written as a stream.
    pub async fn create(&self, path: impl AsRef<str>, options: &CreateOptions) -> Result<FileWriter> {
        let request = options.request(checked(path)?)?;
        let (path, staged) = (request.path.clone(), request.staged);
        self.writer(path, Kind::Create(request), staged).await
    }

    /// Opens a file to write more at its end.
    pub async fn append(&self, path: impl AsRef<str>) -> Result<FileWriter> {
        let path = checked(path)?;
        self.writer(path.clone(), Kind::Append(v1::AppendRequest { path }), false).await
    }

    async fn writer(&self, path: String, opening: Kind, staged: bool) -> Result<FileWriter> {
        let client = self.clone();
        // In a task of its own, so that a caller who stops waiting leaves no lease behind.
        let opening = tokio::spawn(async move {
            let (lease, opened) = Lease::take(&client, path.clone(), opening).await?;
            let last_block = match opened.last_block {
                Some(last) => {
                    let file = LocatedFile::new(lease.client.clone(), path, required(opened.status, "status")?);
                    Some((file, Extent::from_wire(last)?))
                }
                None => None,
            };
            let (commands, queue) = mpsc::channel(2);
            let task = tokio::spawn(Splitter::new(lease.clone(), staged, last_block).run(queue));
            let (commands, state) = (PollSender::new(commands), State::Running(AbortOnDropHandle::new(task)));
            Ok(FileWriter { lease, staged, buffer: Vec::new(), commands, flushing: None, closing: false, state })
        });
        joined(opening.await)
    }
}

/// A file that is being written, from [`Client::create`] or [`Client::append`].
///
/// Writes are buffered. After [`flush`](tokio::io::AsyncWriteExt::flush) every replica has them and
/// new readers see them, and after [`sync`](Self::sync) they are on the replicas' disks. A staged
/// file has no readers, so flushing it does nothing.
///
/// End with [`close`](Self::close) or [`shutdown`](tokio::io::AsyncWriteExt::shutdown). A writer
/// that is dropped or has failed gives up its lease, as [`abandon`](Self::abandon) does.
pub struct FileWriter {
    lease: Arc<Lease>,
    staged: bool,
    buffer: Vec<u8>,
    commands: PollSender<Command>,
    /// A flush that covers everything written so far.
    flushing: Option<oneshot::Receiver<()>>,
    closing: bool,
    state: State,
}

enum State {
    Running(AbortOnDropHandle<Result<Written>>),
    Ended(Result<Written>),
}

impl FileWriter {
    /// Writes all of `data`. A large piece is sent as it is, without passing through the buffer.
    pub async fn write_bytes(&mut self, data: Bytes) -> Result<()> {
        if data.len() < PACKET_BYTES / 2 {
            return Ok(tokio::io::AsyncWriteExt::write_all(self, &data).await?);
        }
        if !self.buffer.is_empty() {
            poll_fn(|cx| self.poll_ready(cx)).await?;
            self.send_buffer(Then::GoOn);
        }
        poll_fn(|cx| self.poll_ready(cx)).await?;
        self.send(Command { data, then: Then::GoOn });
        Ok(())
    }

    /// Returns once everything written so far is on the disk of every replica.
    pub async fn sync(&mut self) -> Result<()> {
        self.flushing = None;
        poll_fn(|cx| self.poll_barrier(cx, true)).await
    }

    /// Writes what is left and closes the file. A staged file gets its name now.
    pub async fn close(mut self) -> Result<Written> {
        poll_fn(|cx| self.poll_close(cx)).await
    }

    /// Gives the file up. A staged file is dropped, and the cluster closes any other with at least
    /// what was flushed.
    pub async fn abandon(self) -> Result<()> {
        let lease = self.lease.clone();
        drop(self);
        lease.abandon().await
    }

    /// Waits until a command can be sent.
    fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<()>> {
        if self.closing || ready!(self.commands.poll_reserve(cx)).is_err() {
            return self.poll_failure(cx).map(Err);
        }
        Poll::Ready(Ok(()))
    }

    fn send(&mut self, command: Command) {
        self.flushing = None;
        // If the task has ended, the next call finds out why.
        let _ = self.commands.send_item(command);
    }

    fn send_buffer(&mut self, then: Then) {
        let capacity = if matches!(then, Then::GoOn) && self.buffer.len() == PACKET_BYTES { PACKET_BYTES } else { 0 };
        let data = mem::replace(&mut self.buffer, Vec::with_capacity(capacity)).into();
        self.send(Command { data, then });
    }

    fn poll_barrier(&mut self, cx: &mut Context<'_>, sync: bool) -> Poll<Result<()>> {
        let mut flushing = match self.flushing.take() {
            Some(flushing) => flushing,
            None => {
                ready!(self.poll_ready(cx))?;
                let (done, flushing) = oneshot::channel();
                self.send_buffer(Then::Flush { sync, done });
                flushing
            }
        };
        match Pin::new(&mut flushing).poll(cx) {
            Poll::Ready(Ok(())) => Poll::Ready(Ok(())),
            Poll::Ready(Err(_)) => self.poll_failure(cx).map(Err),
            Poll::Pending => {
                self.flushing = Some(flushing);
                Poll::Pending
            }
        }
    }

    fn poll_close(&mut self, cx: &mut Context<'_>) -> Poll<Result<Written>> {
        if !self.closing {
            ready!(self.poll_ready(cx))?;
            self.send_buffer(Then::Close);
            self.closing = true;
        }
        self.poll_end(cx)
    }

    fn poll_failure(&mut self, cx: &mut Context<'_>) -> Poll<Error> {
        self.poll_end(cx).map(|end| end.err().unwrap_or_else(|| Error::invalid("the file is already closed")))
    }

    fn poll_end(&mut self, cx: &mut Context<'_>) -> Poll<Result<Written>> {
        let end = match &mut self.state {
            State::Running(task) => joined(ready!(Pin::new(task).poll(cx))),
            State::Ended(end) => end.clone(),
        };
        self.state = State::Ended(end.clone());
        Poll::Ready(end)
    }
}

impl AsyncWrite for FileWriter {
    fn poll_write(mut self: Pin<&mut Self>, cx: &mut Context<'_>, data: &[u8]) -> Poll<io::Result<usize>> {
        ready!(self.poll_ready(cx))?;
        let taken = data.len().min(PACKET_BYTES - self.buffer.len());
        self.buffer.extend_from_slice(&data[..taken]);
        self.flushing = None;
        if self.buffer.len() == PACKET_BYTES {
            self.send_buffer(Then::GoOn);
        }
        Poll::Ready(Ok(taken))
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        let flushed = match (self.closing, self.staged) {
            (true, _) => ready!(self.poll_end(cx)).map(drop),
            (false, true) => ready!(self.poll_ready(cx)),
            (false, false) => ready!(self.poll_barrier(cx, false)),
        };
        Poll::Ready(Ok(flushed?))
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        ready!(self.poll_close(cx))?;
        Poll::Ready(Ok(()))
    }
}

impl fmt::Debug for FileWriter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("FileWriter").field("staged", &self.staged).finish_non_exhaustive()
    }
}
