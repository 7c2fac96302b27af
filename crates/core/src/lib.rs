//! The vocabulary that every part of rdfs shares: ids, paths, checksums, settings and errors.
//!
//! Nothing here opens a file or a socket.

pub mod checksum;
mod error;
mod id;
pub mod limits;
mod named;
mod path;
pub mod security;
pub mod settings;
mod text;
mod units;

pub use error::{Error, ErrorKind, Result};
pub use id::{Block, BlockId, ClusterId, GenerationStamp, InodeId, NodeUuid, Term};
pub use named::{NodeState, PolicyKind, SchedulerKind};
pub use path::RemotePath;
pub use settings::Settings;
pub use text::{Escaped, decode_text};
pub use units::{ByteSize, Timestamp, format_duration, parse_duration};
