//! What is copied: a local or remote tree, as one sequence of items.

use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{FileTypeExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::{fs, io};

use anyhow::{Context as _, Result, anyhow, bail, ensure};
use futures::stream::{self, BoxStream, StreamExt, TryStreamExt};
use rdfs_core::RemotePath;
use walkdir::WalkDir;

use super::Place;
use crate::files::remote::Entry;

const LOOP: &str = "it is a symbolic link to a directory that holds it (remove the link)";

/// A file or directory that is known to exist.
pub struct Source {
    root: Root,
    pub directory: bool,
    /// It was written as `dir/.`, so what it holds goes straight into the target.
    contents_only: bool,
}

enum Root {
    Local(PathBuf),
    Remote(Box<Entry>),
}

/// One file or directory of a source.
pub struct Item {
    pub place: Place,
    /// 0 for the source itself, which is named by its target and so has no `name`.
    pub depth: usize,
    pub name: String,
    pub directory: bool,
    pub length: u64,
    pub mode: u32,
}

impl Source {
    pub fn local(path: &Path) -> Result<Self> {
        let directory = storable(path)?.is_dir();
        let last = path.as_os_str().as_bytes().rsplit(|byte| *byte == b'/').find(|name| !name.is_empty());
        let contents_only = matches!(last, None | Some(b"." | b".."));
        Ok(Self { root: Root::Local(path.to_owned()), directory, contents_only })
    }

    pub fn remote(entry: Entry, contents_only: bool) -> Self {
        let directory = entry.status.directory;
        Self { directory, contents_only: directory && contents_only, root: Root::Remote(Box::new(entry)) }
    }

    pub fn remote_path(&self) -> Option<&RemotePath> {
        match &self.root {
            Root::Local(_) => None,
            Root::Remote(entry) => Some(&entry.path),
        }
    }

    /// The name that it gets in a directory that it is copied into, unless it merges with that directory.
    pub fn name(&self) -> Result<Option<&str>> {
        match &self.root {
            _ if self.contents_only => Ok(None),
            Root::Local(path) => text_name(path).map(Some).with_context(|| format!("{path:?}")),
            Root::Remote(entry) => Ok(entry.path.name()),
        }
    }

    /// Every item, a directory before what it holds. What cannot be copied is an error in its place.
    pub fn walk(&self) -> BoxStream<'static, Result<Item>> {
        match &self.root {
            Root::Local(path) => stream::iter(walk_local(path)).boxed(),
            Root::Remote(entry) => entry.clone().walk().map_ok(remote_item).boxed(),
        }
    }
}

fn remote_item((depth, Entry { client, path, status }): (usize, Entry)) -> Item {
    let name = if depth == 0 { String::new() } else { status.name };
    let (directory, length, mode) = (status.directory, status.length, status.mode & 0o777);
    Item { place: Place::Remote(client, path), depth, name, directory, length, mode }
}

fn walk_local(root: &Path) -> impl Iterator<Item = Result<Item>> + use<> {
    let (mut walk, root) = (WalkDir::new(root).follow_links(true).into_iter(), root.to_owned());
    std::iter::from_fn(move || {
        let (path, item) = match walk.next()? {
            Ok(entry) => {
                let item = local_item(&entry);
                if item.is_err() && entry.file_type().is_dir() {
                    walk.skip_current_dir();
                }
                (entry.into_path(), item)
            }
            Err(error) => {
                let path = error.path().unwrap_or(&root).to_owned();
                let cause = error.into_io_error().map_or(anyhow!(LOOP), |error| unreachable_path(&path, error));
                (path, Err(cause))
            }
        };
        Some(item.with_context(|| format!("cannot put {path:?}")))
    })
}

fn local_item(entry: &walkdir::DirEntry) -> Result<Item> {
    let (path, depth) = (entry.path(), entry.depth());
    let name = if depth == 0 { "" } else { text_name(path)? }.to_owned();
    let metadata = storable(path)?;
    let directory = metadata.is_dir();
    if directory && depth > 0 && entry.path_is_symlink() {
        // The walker knows only the directories that it came through. A link to one above them is a loop too.
        let holder = fs::canonicalize(path.parent().unwrap_or(path))?;
        ensure!(!holder.starts_with(fs::canonicalize(path)?), LOOP);
    }
    let length = if directory { 0 } else { metadata.len() };
    let mode = metadata.permissions().mode() & 0o777;
    Ok(Item { place: Place::Local(path.to_owned()), depth, name, directory, length, mode })
}

fn text_name(path: &Path) -> Result<&str> {
    let name = path.file_name().and_then(|name| name.to_str());
    name.context("its name is not UTF-8 (rename it, or put it by itself under a new name)")
}

/// The metadata of a regular file or a directory, through any symbolic link. Opening anything else may hang.
pub fn storable(path: &Path) -> Result<fs::Metadata> {
    let metadata = fs::metadata(path).map_err(|error| unreachable_path(path, error))?;
    let what = match metadata.file_type() {
        kind if kind.is_file() || kind.is_dir() => return Ok(metadata),
        kind if kind.is_fifo() => "pipe",
        kind if kind.is_socket() => "socket",
        _ => "device",
    };
    bail!("it is a {what}, not a regular file (to store what it gives, send that to stdin and use -)")
}

fn unreachable_path(path: &Path, error: io::Error) -> anyhow::Error {
    match error.kind() {
        io::ErrorKind::NotFound if path.is_symlink() => anyhow!("it is a symbolic link to nothing (mend or remove it)"),
        io::ErrorKind::NotFound => anyhow!("there is no such local file or directory (check the path)"),
        _ => error.into(),
    }
}
