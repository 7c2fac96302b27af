//! A path on this machine or in a cluster.

use std::os::unix::fs::DirBuilderExt;
use std::path::PathBuf;
use std::{fmt, fs, io};

use anyhow::{Context as _, Result, ensure};
use rdfs_client::Client;
use rdfs_core::RemotePath;

use crate::files::remote::lookup;

#[derive(Clone)]
pub enum Place {
    Local(PathBuf),
    Remote(Client, RemotePath),
}

/// What is at a place.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Occupant {
    File,
    Directory,
    /// A symbolic link, a device, a pipe or a socket: never written through, and never replaced.
    Special,
}

impl Place {
    pub fn join(&self, name: &str) -> Result<Self> {
        Ok(match self {
            Self::Local(path) => Self::Local(path.join(name)),
            Self::Remote(client, path) => Self::Remote(client.clone(), path.join(name)?),
        })
    }

    /// What is here, without following a symbolic link.
    pub async fn occupant(&self) -> Result<Option<Occupant>> {
        let of = |directory| if directory { Occupant::Directory } else { Occupant::File };
        match self {
            Self::Remote(client, path) => Ok(lookup(client, path).await?.map(|status| of(status.directory))),
            Self::Local(path) => match fs::symlink_metadata(path) {
                Ok(found) if found.is_dir() || found.is_file() => Ok(Some(of(found.is_dir()))),
                Ok(_) => Ok(Some(Occupant::Special)),
                Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
                Err(error) => Err(error).with_context(|| self.to_string()),
            },
        }
    }

    /// Makes a directory here, unless there is one. Its owner can always fill it, whatever `mode` says.
    pub async fn make_directory(&self, mode: u32) -> Result<()> {
        let mode = mode | 0o700;
        match self {
            Self::Remote(client, path) => Ok(client.mkdir_with(path, true, Some(mode)).await?),
            Self::Local(path) => match fs::DirBuilder::new().mode(mode).create(path) {
                Err(error) if error.kind() == io::ErrorKind::AlreadyExists => {
                    let found = self.occupant().await?;
                    ensure!(found == Some(Occupant::Directory), "{self} is not a directory (move it away)");
                    Ok(())
                }
                made => made.map_err(rdfs_core::Error::from).with_context(|| self.to_string()),
            },
        }
    }
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Local(path) => write!(f, "{path:?}"),
            Self::Remote(_, path) => path.fmt(f),
        }
    }
}
