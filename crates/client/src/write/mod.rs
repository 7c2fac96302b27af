//! Writing files. A [`FileWriter`] or an upload cuts a file into blocks and packets, and each block
//! goes through a pipeline of DataNodes under the file's lease.

mod append;
mod lease;
mod pipeline;
mod splitter;
mod upload;
mod window;
mod writer;

pub use writer::FileWriter;

use crate::FileStatus;

/// The data in a full packet.
const PACKET_BYTES: usize = 512 << 10;

/// A file that has been written and closed.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Written {
    /// The file as it now is.
    pub status: FileStatus,
    /// The fewest replicas that any of the written blocks was stored with.
    pub replicas: u32,
}

impl Written {
    /// Whether too few DataNodes were at hand. The cluster adds the missing replicas when it can.
    pub fn is_under_replicated(&self) -> bool {
        self.replicas < self.status.replication
    }
}
