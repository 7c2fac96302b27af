//! Reading files. A [`FileReader`], a download or a checksum finds each block through the file's
//! locations, and reads it from the best replica that works.

mod block;
mod checksum;
mod download;
mod locations;
mod reader;

pub(crate) use block::BlockRead;
pub use checksum::FileChecksum;
pub(crate) use locations::{Extent, LocatedFile};
pub use reader::FileReader;
