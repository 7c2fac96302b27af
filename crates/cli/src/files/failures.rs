//! A command with many files reports each one that fails, and goes on with the rest.

use anyhow::{Error, Result};
use rdfs_core::ErrorKind;

use crate::shell;

/// Counts the failures that a command has reported and gone past.
#[derive(Default)]
pub struct Failures(u64);

impl Failures {
    /// Reports a failure that concerns one file, and returns one that the next file would meet too.
    pub fn tolerate<T>(&mut self, outcome: Result<T>) -> Result<Option<T>> {
        match outcome {
            Ok(value) => Ok(Some(value)),
            Err(error) if shell::ends_command(&error) || concerns_every_file(&error) => Err(error),
            Err(error) => {
                self.report(&error);
                Ok(None)
            }
        }
    }

    pub fn report(&mut self, error: &Error) {
        shell::complain(error);
        self.0 += 1;
    }

    pub fn count(&self) -> u64 {
        self.0
    }
}

/// The kind of the rdfs error behind `error`, if there is one.
pub fn kind_of(error: &Error) -> Option<ErrorKind> {
    error.downcast_ref().map(rdfs_core::Error::kind)
}

fn concerns_every_file(error: &Error) -> bool {
    use ErrorKind::*;
    matches!(
        kind_of(error),
        Some(Unavailable | NotLeader | SafeMode | Unauthenticated | Incompatible | NoSpace | NameQuota | SpaceQuota)
    )
}
