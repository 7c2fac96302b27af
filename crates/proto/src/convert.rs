//! Wire types to core types and back.

use prost::Message;
use rdfs_core::limits::{check_address, check_label};
use rdfs_core::{Block, BlockId, Error, ErrorKind, GenerationStamp, NodeUuid, Result};
use tonic::metadata::MetadataValue;
use tonic::{Code, Status};

use crate::v1;

const ERROR_TRAILER: &str = "x-rdfs-error-bin";
/// A message may quote any input, yet must fit in a trailer, and in the NameNode's memory of its answers.
const MAX_MESSAGE_BYTES: usize = 2000;

/// A message field that must be set; `name` is for the error.
pub fn required<T>(field: Option<T>, name: &str) -> Result<T> {
    field.ok_or_else(|| Error::invalid(format!("the message has no {name}")))
}

impl From<Block> for v1::Block {
    fn from(block: Block) -> Self {
        Self { id: block.id.0, stamp: block.stamp.0, length: block.length }
    }
}

impl From<v1::Block> for Block {
    fn from(block: v1::Block) -> Self {
        Self { id: BlockId(block.id), stamp: GenerationStamp(block.stamp), length: block.length }
    }
}

impl v1::DataNodeInfo {
    /// The node's id.
    pub fn uuid(&self) -> Result<NodeUuid> {
        NodeUuid::from_slice(&self.id)
    }

    /// Checks every field, and returns the node's id.
    pub fn check(&self) -> Result<NodeUuid> {
        check_label("node's name", &self.name)?;
        check_label("rack", &self.rack)?;
        check_address(&self.address)?;
        for address in [&self.outside_address, &self.http_address].into_iter().filter(|text| !text.is_empty()) {
            check_address(address)?;
        }
        for label in [&self.node_group, &self.upgrade_domain].into_iter().filter(|text| !text.is_empty()) {
            check_label("node group or upgrade domain", label)?;
        }
        self.uuid()
    }
}

impl From<Error> for v1::Error {
    fn from(error: Error) -> Self {
        let mut message = error.message().to_owned();
        if message.len() > MAX_MESSAGE_BYTES {
            let half = MAX_MESSAGE_BYTES / 2;
            let (start, end) = (message.floor_char_boundary(half), message.ceil_char_boundary(message.len() - half));
            message = [&message[..start], "…", &message[end..]].concat();
        }
        Self { kind: error.kind().name().to_owned(), message, leader: String::new() }
    }
}

impl From<v1::Error> for Error {
    fn from(error: v1::Error) -> Self {
        Self::new(ErrorKind::from_name(&error.kind).unwrap_or(ErrorKind::Io), error.message)
    }
}

impl From<v1::Error> for Status {
    fn from(error: v1::Error) -> Self {
        use ErrorKind as Kind;
        let code = match Kind::from_name(&error.kind) {
            Some(Kind::NotFound) => Code::NotFound,
            Some(Kind::AlreadyExists) => Code::AlreadyExists,
            Some(Kind::Invalid) => Code::InvalidArgument,
            Some(Kind::Unauthenticated) => Code::Unauthenticated,
            Some(Kind::PermissionDenied) => Code::PermissionDenied,
            Some(Kind::NameQuota | Kind::SpaceQuota | Kind::NoSpace) => Code::ResourceExhausted,
            Some(Kind::NotLeader | Kind::Unavailable) => Code::Unavailable,
            Some(Kind::Corrupt) => Code::DataLoss,
            Some(Kind::Io) => Code::Internal,
            _ => Code::FailedPrecondition,
        };
        let mut status = Self::new(code, &error.message);
        status.metadata_mut().insert_bin(ERROR_TRAILER, MetadataValue::from_bytes(&error.encode_to_vec()));
        status
    }
}

/// The status that carries `error` to the caller.
pub fn status_of(error: Error) -> Status {
    v1::Error::from(error).into()
}

fn carried(status: &Status) -> Option<v1::Error> {
    v1::Error::decode(status.metadata().get_bin(ERROR_TRAILER)?.to_bytes().ok()?).ok()
}

/// The error that `status` carries. A failure of the connection is `Unavailable`, with its root cause.
pub fn error_of(status: Status) -> Error {
    if let Some(error) = carried(&status) {
        return error.into();
    }
    let root = std::iter::successors(std::error::Error::source(&status), |error| error.source()).last();
    let cause = root.map_or_else(|| status.message().to_owned(), ToString::to_string);
    match status.code() {
        Code::OutOfRange | Code::InvalidArgument => Error::invalid(cause),
        Code::Unimplemented => Error::unavailable("it is not the kind of daemon that was expected (check the port)"),
        _ => Error::unavailable(cause),
    }
}

/// The leader's address, if `status` is a follower's refusal that names it.
pub fn leader_of(status: &Status) -> Option<String> {
    carried(status).map(|error| error.leader).filter(|leader| !leader.is_empty())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_error_crosses_the_wire_whole() {
        let error = Error::not_empty("/é is not empty");
        assert_eq!(error_of(status_of(error.clone())), error);
    }

    #[test]
    fn a_long_message_keeps_both_ends() {
        let error = error_of(status_of(Error::not_found(format!("start {} end", "é".repeat(8000)))));
        assert!(
            error.message().len() < 2100 && error.message().starts_with("start") && error.message().ends_with("end")
        );
    }
}
