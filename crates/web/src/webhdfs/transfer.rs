//! The operations that move a file's bytes, a piece at a time.

use axum::body::{Body, HttpBody};
use axum::http::StatusCode;
use axum::http::header::{CONTENT_DISPOSITION, CONTENT_LENGTH, CONTENT_TYPE, LOCATION};
use axum::response::IntoResponse;
use bytes::Bytes;
use futures::stream::{self, StreamExt, TryStreamExt};
use http_body_util::BodyExt;
use metrics::counter;
use rdfs_client::{Client, CreateOptions, FileWriter};
use rdfs_core::limits::{MAX_BLOCK_SIZE, MIN_BLOCK_SIZE};
use rdfs_core::{Error, ErrorKind, RemotePath, format_duration};
use tokio::time::timeout;

use super::names::check_new_path;
use super::{Call, absent, done};
use crate::exception::{Answer, Class, Exception};
use crate::observe::{RECEIVED_BYTES, SENT_BYTES};
use crate::query::encode;

/// A body up to this size is taken whole first, which saves round trips and holds no lease meanwhile.
const SMALL_BODY_BYTES: u64 = 256 << 10;
/// All but the first two are hints on placement and syncing, which rdfs decides by itself.
const CREATE_FLAGS: &[&str] = &[
    "create",
    "overwrite",
    "sync_block",
    "lazy_persist",
    "new_block",
    "no_local_write",
    "no_local_rack",
    "should_replicate",
    "ignore_client_locality",
];

impl Call {
    pub(super) async fn open(&self) -> Answer {
        let (offset, length) = (self.query.bytes("offset")?.unwrap_or(0), self.query.bytes("length")?);
        if !self.is_first_step()? {
            return download(&self.caller.client, &self.path, offset, length).await;
        }
        let file = self.stat().await?;
        // An open file can be read past the length that the NameNode knows.
        if (1..=offset).contains(&file.length) && !file.open {
            let (path, length) = (&self.path, file.length);
            return Err(Class::IO.saying(format_args!("Offset={offset} out of the range [0, {length}) of {path}")));
        }
        self.redirect_to_replica(&file, offset).await
    }

    /// The file is staged: it appears whole or not at all, and an old one stays until then.
    pub(super) async fn create(&self, mut body: Body) -> Answer {
        check_new_path(&self.path)?;
        let options = self.create_options()?;
        if self.is_first_step()? {
            return self.redirect_to_any().await;
        }
        let refused = |error: Error| match error.kind() {
            ErrorKind::AlreadyExists | ErrorKind::IsADirectory => Class::ALREADY_EXISTS.saying(format_args!(
                "{} already exists (overwrite=true replaces a file, but no directory)",
                self.path
            )),
            _ => error.into(),
        };
        match self.take_if_small(&mut body).await? {
            Some(whole) => self.caller.client.write(&self.path, whole, &options).await.map_err(refused)?,
            None => {
                let writer = self.caller.client.create(&self.path, &options).await.map_err(refused)?;
                self.pour(body, writer).await?.close().await.map_err(refused)?
            }
        };
        let scheme = if self.gateway.tls { "swebhdfs" } else { "webhdfs" };
        let location = format!("{scheme}://{}{}", self.authority()?, encode(self.path.as_str()));
        Ok((StatusCode::CREATED, [(LOCATION, location)]).into_response())
    }

    fn create_options(&self) -> Answer<CreateOptions> {
        let flags = self.query.words("createflag", CREATE_FLAGS)?;
        let overwrite = self.query.flag("overwrite", false)? || flags.iter().any(|flag| flag == "overwrite");
        let block_size = self.query.integer("blocksize", MIN_BLOCK_SIZE as i64..=MAX_BLOCK_SIZE as i64)?;
        let options = CreateOptions::new().staged(true).overwrite(overwrite);
        let options = options.parents(self.query.flag("createparent", true)?);
        let options = block_size.map(i64::unsigned_abs).into_iter().fold(options, CreateOptions::block_size);
        let options = self.replication()?.into_iter().fold(options, CreateOptions::replication);
        Ok(self.query.mode()?.into_iter().fold(options, CreateOptions::mode))
    }

    pub(super) async fn append(&self, mut body: Body) -> Answer {
        if self.is_first_step()? {
            self.stat().await?;
            return self.redirect_to_any().await;
        }
        let whole = self.take_if_small(&mut body).await?;
        let mut writer = self.caller.client.append(&self.path).await.map_err(|error| match error.kind() {
            ErrorKind::IsADirectory => Class::ALREADY_EXISTS.saying(error),
            _ => self.absent(error),
        })?;
        match whole {
            Some(whole) => writer.write_bytes(whole).await?,
            None => writer = self.pour(body, writer).await?,
        }
        writer.close().await?;
        done()
    }

    async fn take_if_small(&self, body: &mut Body) -> Answer<Option<Bytes>> {
        if body.size_hint().exact().is_none_or(|length| length > SMALL_BODY_BYTES) {
            return Ok(None);
        }
        let mut whole = Vec::new();
        while let Some(piece) = self.next_piece(body).await? {
            whole.extend_from_slice(&piece);
        }
        Ok(Some(whole.into()))
    }

    /// If this fails or is dropped, so is the writer, which then gives up its lease.
    async fn pour(&self, mut body: Body, mut writer: FileWriter) -> Answer<FileWriter> {
        while let Some(piece) = self.next_piece(&mut body).await? {
            writer.write_bytes(piece).await?;
        }
        Ok(writer)
    }

    async fn next_piece(&self, body: &mut Body) -> Answer<Option<Bytes>> {
        let patience = self.gateway.settings.stall_timeout;
        let stalled = |_| {
            Class::IO.saying(format_args!("nothing came for {} (see web.stall_timeout)", format_duration(patience)))
        };
        let Some(frame) = timeout(patience, body.frame()).await.map_err(stalled)? else { return Ok(None) };
        let frame = frame.map_err(|error| Class::END_OF_FILE.saying(format_args!("the upload broke off: {error}")))?;
        let piece = frame.into_data().unwrap_or_default();
        counter!(RECEIVED_BYTES).increment(piece.len() as u64);
        Ok(Some(piece))
    }
}

/// A file's bytes, marked so that a browser saves them and never shows them.
pub async fn download(client: &Client, path: &RemotePath, offset: u64, length: Option<u64>) -> Answer {
    let reader = client.open(path).await.map_err(|error| absent(path, error))?;
    let rest = reader
        .length()
        .checked_sub(offset)
        .ok_or_else(|| Class::END_OF_FILE.saying(format_args!("the offset {offset} is past the end of {path}")))?;
    let length = length.map_or(rest, |length| length.min(rest));
    let mut pieces = reader.range(offset, length);
    // Until the head is sent, an error can still be told. After it, the answer just ends short.
    let first = pieces.try_next().await.map_err(Exception::from)?;
    let (sent, shown) = (counter!(SENT_BYTES), path.to_string());
    let pieces = stream::iter(first.map(Ok))
        .chain(pieces)
        .inspect_ok(move |piece| sent.increment(piece.len() as u64))
        .inspect_err(move |error| tracing::warn!(path = shown, %error, "a download ended short"));
    let headers = [
        (CONTENT_TYPE, "application/octet-stream".to_owned()),
        (CONTENT_LENGTH, length.to_string()),
        (CONTENT_DISPOSITION, format!("attachment; filename*=UTF-8''{}", encode(path.name().unwrap_or_default()))),
    ];
    Ok((headers, Body::from_stream(pieces)).into_response())
}
