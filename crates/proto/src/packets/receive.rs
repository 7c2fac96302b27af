//! Messages from HTTP/2 frames. Data that ends a message and came in one frame stays where it is.

use std::marker::PhantomData;
use std::mem::take;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use bytes::{Buf, Bytes};
use futures::Stream;
use http_body::Body as _;
use prost::Message;
use tonic::body::Body;
use tonic::{Code, Status};

use super::PREFIX_BYTES;

/// As in tonic.
const MAX_MESSAGE_BYTES: usize = 4 << 20;
/// A longer start of a message reaches into its data, which then has to be put together.
const MAX_HEAD_BYTES: usize = 20 << 10;

/// The messages of one direction of a call. Nothing follows an error.
pub struct Messages<T> {
    /// `None` once it has ended.
    body: Option<Body>,
    /// A copy of what earlier frames held of the next message.
    start: Vec<u8>,
    /// What is left of the latest frame.
    frame: Bytes,
    /// An answer ends with a status, and a request does not.
    awaits_status: bool,
    message: PhantomData<fn() -> T>,
}

impl<T> Messages<T> {
    pub(super) fn new(body: Body, awaits_status: bool) -> Self {
        Self { body: Some(body), start: Vec::new(), frame: Bytes::new(), awaits_status, message: PhantomData }
    }

    /// Moves bytes from the frame to the start, until that has `length` or the frame is used up.
    fn gather(&mut self, length: usize) {
        let bytes = length.saturating_sub(self.start.len()).min(self.frame.len());
        self.start.extend_from_slice(&self.frame.split_to(bytes));
    }
}

impl<T: Message + Default> Messages<T> {
    /// Returns `None` only once the frame is used up.
    fn decode(&mut self) -> Result<Option<T>, Status> {
        self.gather(PREFIX_BYTES);
        let Some(&[compressed, length @ ..]) = self.start.first_chunk::<PREFIX_BYTES>() else { return Ok(None) };
        let length = u32::from_be_bytes(length) as usize;
        if compressed != 0 {
            return Err(Status::invalid_argument("the message is compressed (send it without compression)"));
        }
        if length > MAX_MESSAGE_BYTES {
            return Err(Status::out_of_range(format!(
                "a message has {length} bytes, and the limit is {MAX_MESSAGE_BYTES}"
            )));
        }
        let end = PREFIX_BYTES + length;
        if self.start.len() + self.frame.len() < end || self.start.len() > MAX_HEAD_BYTES {
            if self.start.len() + self.frame.len() > MAX_HEAD_BYTES {
                self.start.reserve_exact(end - self.start.len());
            }
            self.gather(end);
            if self.start.len() < end {
                return Ok(None);
            }
        }
        let rest = self.frame.split_to(end - self.start.len());
        let message = T::decode(Bytes::from(take(&mut self.start)).slice(PREFIX_BYTES..).chain(rest));
        message.map(Some).map_err(|error| Status::internal(error.to_string()))
    }

    fn poll_message(&mut self, cx: &mut Context<'_>) -> Poll<Result<Option<T>, Status>> {
        loop {
            if let Some(message) = self.decode()? {
                return Poll::Ready(Ok(Some(message)));
            }
            let Some(body) = &mut self.body else { return Poll::Ready(Ok(None)) };
            let status = match ready!(Pin::new(body).poll_frame(cx)).transpose()?.map(|frame| frame.into_data()) {
                Some(Ok(data)) => {
                    self.frame = data;
                    continue;
                }
                Some(Err(trailers)) => trailers.trailers_ref().and_then(Status::from_header_map),
                None => None,
            };
            return Poll::Ready(match status {
                Some(status) if status.code() != Code::Ok => Err(status),
                None if self.awaits_status => Err(Status::internal("the answer broke off")),
                _ if !self.start.is_empty() => Err(Status::internal("the stream ends inside a message")),
                _ => Ok(None),
            });
        }
    }
}

impl<T: Message + Default> Stream for Messages<T> {
    type Item = Result<T, Status>;

    fn poll_next(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        let next = ready!(self.poll_message(cx));
        if !matches!(next, Ok(Some(_))) {
            (self.body, self.start, self.frame) = Default::default();
        }
        Poll::Ready(next.transpose())
    }
}
