//! The names by which rdfs knows blocks, files, nodes and clusters.

use std::{fmt, str::FromStr};

use uuid::Uuid;

use crate::{Error, Result};

macro_rules! counter {
    ($(#[$doc:meta])* $name:ident, $format:literal) => {
        $(#[$doc])*
        #[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash, serde::Serialize)]
        pub struct $name(pub u64);

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                write!(f, $format, self.0)
            }
        }
    };
}

counter! {
    /// A block. Ids count up from 1 and are never used twice.
    BlockId, "blk_{}"
}
counter! {
    /// A file or directory, whatever its path. Ids count up and are never used twice.
    InodeId, "{}"
}
counter! {
    /// A block's version. It rises whenever the block's pipeline is rebuilt, so a replica that
    /// missed a part of the write has a lower one.
    GenerationStamp, "{}"
}
counter! {
    /// A leader's reign. DataNodes obey only the highest that they have seen.
    Term, "{}"
}

macro_rules! uuid {
    ($(#[$doc:meta])* $name:ident, $what:literal) => {
        $(#[$doc])*
        #[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, serde::Serialize, serde::Deserialize)]
        pub struct $name(pub Uuid);

        impl $name {
            /// A new id that nothing else has.
            pub fn random() -> Self {
                Self(Uuid::new_v4())
            }

            /// Reads the 16 bytes that stand for the id on the wire.
            pub fn from_slice(bytes: &[u8]) -> Result<Self> {
                Uuid::from_slice(bytes)
                    .map(Self)
                    .map_err(|_| Error::invalid(format!("a {} id is 16 bytes, not {}", $what, bytes.len())))
            }

            /// The 16 bytes that stand for the id on the wire.
            pub fn to_vec(self) -> Vec<u8> {
                self.0.as_bytes().to_vec()
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                self.0.fmt(f)
            }
        }

        impl FromStr for $name {
            type Err = Error;

            fn from_str(text: &str) -> Result<Self> {
                text.parse().map(Self).map_err(|_| Error::invalid(format!("{text:?} is not a {} id", $what)))
            }
        }
    };
}

uuid! {
    /// A cluster. It is stamped on every data directory, so two clusters never touch each other's data.
    ClusterId, "cluster"
}
uuid! {
    /// A DataNode, wherever it runs: the id lives in its data directories.
    NodeUuid, "node"
}

/// One version of a block.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Block {
    /// Which block.
    pub id: BlockId,
    /// Which version.
    pub stamp: GenerationStamp,
    /// Its size in bytes.
    pub length: u64,
}
