//! The one error type that crosses crates and the network.

use std::{fmt, io};

/// A result whose error is an rdfs [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// A failure: a kind for programs, and one line for people with the cause and the way out.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    kind: ErrorKind,
    message: String,
}

macro_rules! kinds {
    ($($(#[$doc:meta])* $kind:ident = $name:literal, $constructor:ident;)*) => {
        /// What went wrong, for a program to act on.
        #[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
        #[non_exhaustive]
        pub enum ErrorKind {
            $($(#[$doc])* $kind,)*
        }

        impl ErrorKind {
            /// The name that stands for this kind on the wire.
            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$kind => $name,)*
                }
            }

            /// The kind with this wire name, if this version knows it.
            pub fn from_name(name: &str) -> Option<Self> {
                match name {
                    $($name => Some(Self::$kind),)*
                    _ => None,
                }
            }
        }

        impl Error {
            $(
                $(#[$doc])*
                pub fn $constructor(message: impl Into<String>) -> Self {
                    Self::new(ErrorKind::$kind, message)
                }
            )*
        }
    };
}

kinds! {
    /// No such file, directory, block or node.
    NotFound = "not-found", not_found;
    /// The target is there already.
    AlreadyExists = "already-exists", already_exists;
    /// A file stands where a directory is needed.
    NotADirectory = "not-a-directory", not_a_directory;
    /// A directory stands where a file is needed.
    IsADirectory = "is-a-directory", is_a_directory;
    /// The directory has entries.
    NotEmpty = "not-empty", not_empty;
    /// The input is malformed or past a limit.
    Invalid = "invalid", invalid;
    /// The caller has no valid token or grant.
    Unauthenticated = "unauthenticated", unauthenticated;
    /// The caller is known, and is not allowed to do this.
    PermissionDenied = "permission-denied", permission_denied;
    /// A directory's quota on names is used up.
    NameQuota = "name-quota", name_quota;
    /// A directory's quota on bytes is used up.
    SpaceQuota = "space-quota", space_quota;
    /// No DataNode, or no disk of this one, has room.
    NoSpace = "no-space", no_space;
    /// The NameNode is in safe mode and takes no changes.
    SafeMode = "safe-mode", safe_mode;
    /// This NameNode is not the leader.
    NotLeader = "not-leader", not_leader;
    /// A daemon cannot be reached, or cannot serve just now.
    Unavailable = "unavailable", unavailable;
    /// Another writer holds the file, or the thing is otherwise in use.
    Busy = "busy", busy;
    /// The writer's lease has ended, so it can no longer write the file.
    LeaseLost = "lease-lost", lease_lost;
    /// A generation stamp, term or session is out of date.
    Stale = "stale", stale;
    /// Stored or received bytes do not match their checksum.
    Corrupt = "corrupt", corrupt;
    /// The data or the peer belongs to another cluster, or to a newer version of rdfs.
    Incompatible = "incompatible", incompatible;
    /// A local disk or socket failed.
    Io = "io", io;
}

impl Error {
    /// An error of the given kind.
    pub fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        Self { kind, message: message.into() }
    }

    /// What went wrong.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// The line for people.
    pub fn message(&self) -> &str {
        &self.message
    }

    /// The same error, with what was being done put in front.
    pub fn context(self, doing: impl fmt::Display) -> Self {
        Self::new(self.kind, format!("{doing}: {}", self.message))
    }
}

impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        match error.downcast::<Self>() {
            Ok(ours) => ours,
            Err(error) => match error.kind() {
                io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded => Self::no_space(error.to_string()),
                _ => Self::io(error.to_string()),
            },
        }
    }
}

impl From<Error> for io::Error {
    fn from(error: Error) -> Self {
        let kind = match error.kind {
            ErrorKind::NotFound => io::ErrorKind::NotFound,
            ErrorKind::AlreadyExists => io::ErrorKind::AlreadyExists,
            ErrorKind::NotADirectory => io::ErrorKind::NotADirectory,
            ErrorKind::IsADirectory => io::ErrorKind::IsADirectory,
            ErrorKind::NotEmpty => io::ErrorKind::DirectoryNotEmpty,
            ErrorKind::Invalid => io::ErrorKind::InvalidInput,
            ErrorKind::Unauthenticated | ErrorKind::PermissionDenied => io::ErrorKind::PermissionDenied,
            ErrorKind::NameQuota | ErrorKind::SpaceQuota => io::ErrorKind::QuotaExceeded,
            ErrorKind::NoSpace => io::ErrorKind::StorageFull,
            ErrorKind::Busy => io::ErrorKind::ResourceBusy,
            ErrorKind::Corrupt => io::ErrorKind::InvalidData,
            _ => io::ErrorKind::Other,
        };
        Self::new(kind, error)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_error_keeps_its_kind_through_std_io() {
        let error = Error::lease_lost("gone");
        assert_eq!(Error::from(io::Error::from(error.clone())), error);
    }

    #[test]
    fn a_full_disk_is_no_space() {
        assert_eq!(Error::from(io::Error::from(io::ErrorKind::StorageFull)).kind(), ErrorKind::NoSpace);
    }
}
