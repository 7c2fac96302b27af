//! `WriteBlock` and `ReadBlock`, whose packets pass through without being copied.
//!
//! tonic copies each message into a buffer to send it, and into another when it arrives. These two
//! calls are framed here instead. On the wire they are ordinary gRPC, which generated clients speak.

mod receive;
mod send;

use std::convert::Infallible;
use std::future::poll_fn;

use axum::http::header::{CONTENT_TYPE, TE};
use axum::http::{self, HeaderMap, HeaderValue};
use futures::{Stream, StreamExt, future, stream};
use http_body::Frame;
use http_body_util::StreamBody;
use prost::Message;
use tonic::body::Body;
use tonic::codegen::Service;
use tonic::service::Routes;
use tonic::{Code, Request, Status};

pub use receive::Messages;
pub use send::Framed;

use crate::Connection;
use crate::v1::{Packet, ReadRequest, WriteAck, WriteRequest};

/// The path of `WriteBlock`.
pub const WRITE_BLOCK: &str = "/rdfs.v1.DataNode/WriteBlock";
/// The path of `ReadBlock`.
pub const READ_BLOCK: &str = "/rdfs.v1.DataNode/ReadBlock";

const GRPC: HeaderValue = HeaderValue::from_static("application/grpc");
/// Before each message: a byte that says whether it is compressed, and four for its length.
const PREFIX_BYTES: usize = 5;

/// Calls `WriteBlock`.
pub async fn write_block(
    connection: Connection,
    requests: impl Stream<Item = WriteRequest> + Send + 'static,
) -> Result<Messages<WriteAck>, Status> {
    call(connection, WRITE_BLOCK, requests).await
}

/// Calls `ReadBlock`.
pub async fn read_block(connection: Connection, request: ReadRequest) -> Result<Messages<Packet>, Status> {
    call(connection, READ_BLOCK, stream::iter([request])).await
}

async fn call<T>(
    mut connection: Connection,
    path: &'static str,
    messages: impl Stream<Item: Framed> + Send + 'static,
) -> Result<Messages<T>, Status> {
    let frames = messages.flat_map(|message| stream::iter(send::frames(message))).map(Ok::<_, Infallible>);
    let request = http::Request::post(path).version(http::Version::HTTP_2).header(CONTENT_TYPE, GRPC);
    let request = request.header(TE, "trailers").body(Body::new(StreamBody::new(frames))).map_err(broken)?;
    poll_fn(|cx| connection.poll_ready(cx)).await.map_err(broken)?;
    let (head, body) = connection.call(request).await.map_err(broken)?.into_parts();
    match Status::from_header_map(&head.headers) {
        Some(status) if status.code() != Code::Ok => Err(status),
        status => Ok(Messages::new(Body::new(body), status.is_none())),
    }
}

/// Adds the call at `path` to `routes`. No message is read until `handler` asks for it.
pub fn route<In, Out, F, S>(
    mut routes: Routes,
    path: &'static str,
    handler: impl Fn(Request<Messages<In>>) -> F + Clone + Send + Sync + 'static,
) -> Routes
where
    In: Message + Default + 'static,
    Out: Framed,
    F: Future<Output = Result<S, Status>> + Send + 'static,
    S: Stream<Item = Result<Out, Status>> + Send + 'static,
{
    let serve = move |request: axum::extract::Request| async move {
        match handler(Request::from_http(request.map(|body| Messages::new(Body::new(body), false)))).await {
            Ok(answers) => {
                let mut response = http::Response::new(answer_body(answers));
                response.headers_mut().insert(CONTENT_TYPE, GRPC);
                response
            }
            Err(status) => status.into_http(),
        }
    };
    let router = routes.axum_router_mut();
    *router = std::mem::take(router).route(path, axum::routing::post(serve));
    routes
}

/// The answers up to the first error, then the status.
fn answer_body(answers: impl Stream<Item = Result<impl Framed, Status>> + Send + 'static) -> Body {
    let answers = answers.chain(stream::once(future::ready(Err(Status::ok(""))))).boxed();
    let frames = stream::unfold(Some(answers), |answers| async move {
        let mut answers = answers?;
        Some(match answers.next().await? {
            Ok(answer) => (send::frames(answer).collect(), Some(answers)),
            Err(status) => {
                let mut trailers = HeaderMap::new();
                // Without a status the caller takes the stream for broken, which is right.
                let _ = status.add_header(&mut trailers);
                (vec![Frame::trailers(trailers)], None)
            }
        })
    });
    Body::new(StreamBody::new(frames.flat_map(stream::iter).map(Ok::<_, Infallible>)))
}

fn broken(error: impl std::error::Error + Send + Sync + 'static) -> Status {
    Status::from_error(Box::new(error))
}

#[cfg(test)]
mod tests {
    use bytes::Bytes;
    use futures::TryStreamExt;
    use rand::{RngExt, SeedableRng, rngs::StdRng};

    use super::*;
    use crate::v1::WriteHeader;

    fn request(bytes: usize) -> WriteRequest {
        let data = (0..bytes).map(|index| (index % 251) as u8).collect();
        let packet = Packet { offset: 512, data, checksums: vec![7; bytes / 128].into(), sync: false, last: true };
        let header = WriteHeader { expected_length: 9, ..Default::default() };
        WriteRequest { header: bytes.is_multiple_of(2).then_some(header), packet: Some(packet) }
    }

    fn pieces(message: impl Framed) -> impl Iterator<Item = Bytes> {
        send::frames(message).map(|frame| frame.into_data().unwrap())
    }

    async fn receive(pieces: Vec<Bytes>) -> Result<Vec<WriteRequest>, Status> {
        let frames = stream::iter(pieces).map(|piece| Ok::<_, Infallible>(Frame::data(piece)));
        Messages::new(Body::new(StreamBody::new(frames)), false).try_collect().await
    }

    #[tokio::test]
    async fn messages_arrive_whole_wherever_the_stream_is_cut() {
        for seed in 0..200 {
            let mut random = StdRng::seed_from_u64(seed);
            let mut size = |bits| random.random_range(0..1usize << 19) >> random.random_range(0..bits);
            let mut sent: Vec<_> = (0..5).map(|_| request(size(12))).collect();
            sent.insert(2, WriteRequest::default());
            let mut wire = Bytes::from(sent.iter().cloned().flat_map(pieces).collect::<Vec<_>>().concat());
            let cut = std::iter::from_fn(|| (!wire.is_empty()).then(|| wire.split_to(size(20).min(wire.len()))));
            assert!(receive(cut.collect()).await.unwrap() == sent, "seed {seed}");
        }
    }

    #[tokio::test]
    async fn a_packets_data_is_never_copied() {
        let sent = request(256 << 10);
        let received = receive(pieces(sent.clone()).collect()).await.unwrap();
        let address = |request: &WriteRequest| request.packet.as_ref().unwrap().data.as_ptr();
        assert_eq!(address(&received[0]), address(&sent));
    }

    #[tokio::test]
    async fn a_malformed_stream_is_refused() {
        let cases: [(&[u8], _); 5] = [
            (&[0, 0, 0], Code::Internal),
            (&[0, 0, 0, 0, 9, 1], Code::Internal),
            (&[0, 0, 0, 0, 1, 255], Code::Internal),
            (&[0, 255, 255, 255, 255], Code::OutOfRange),
            (&[1, 0, 0, 0, 0], Code::InvalidArgument),
        ];
        for (wire, code) in cases {
            assert_eq!(receive(vec![wire.into()]).await.unwrap_err().code(), code, "{wire:?}");
        }
    }

    #[tokio::test]
    async fn an_answer_ends_with_its_first_error_and_never_without_a_status() {
        let answers = [Ok(WriteAck::default()), Err(Status::data_loss("gone")), Ok(WriteAck::default())];
        let received = Messages::<WriteAck>::new(answer_body(stream::iter(answers)), true);
        let codes: Vec<_> = received.map(|answer| answer.err().map(|status| status.code())).collect().await;
        assert_eq!(codes, [None, Some(Code::DataLoss)]);
        assert!(Messages::<WriteAck>::new(Body::empty(), true).try_next().await.is_err());
    }
}
