//! Decides where each source goes, and refuses a transfer that cannot work before it changes anything.

use std::collections::HashSet;
use std::path::Path;

use anyhow::{Context as _, Result, bail, ensure};
use futures::StreamExt;

use super::place::Occupant;
use super::source::Item;
use super::{Place, Source, Transfer};

/// A source, and the path of its copy.
pub struct Job {
    pub source: Source,
    pub target: Place,
}

/// As with `cp -r`, sources go into a target that is a directory, and a lone source becomes any other.
pub async fn jobs(sources: Vec<Source>, target: &Place, slash: bool) -> Result<Vec<Job>> {
    // The one link that is followed is the one that the user named.
    let target = &match target {
        Place::Local(path) if path.is_symlink() && path.is_dir() => Place::Local(path.join("")),
        _ => target.clone(),
    };
    let found = target.occupant().await?;
    let into = found == Some(Occupant::Directory)
        || sources.len() > 1
        || slash && sources.iter().any(|source| !source.directory);
    ensure!(!into || matches!(found, None | Some(Occupant::Directory)), "it is not a directory (name one)");
    if let (Place::Local(path), None) = (target, found) {
        let holder = if into { path.as_path() } else { path.parent().unwrap_or(path) };
        ensure!(Path::new(".").join(holder).is_dir(), "the directory {holder:?} does not exist (make it first)");
    }
    let mut names = HashSet::new();
    let job = |source: Source| {
        let target = match if into { source.name()? } else { None } {
            Some(name) if !names.insert(name.to_owned()) => {
                bail!("two sources are named {name:?} (copy each by itself)")
            }
            Some(name) => target.join(name)?,
            None => target.clone(),
        };
        Ok(Job { source, target })
    };
    sources.into_iter().map(job).collect()
}

/// Follows a walk, and keeps the targets of the directories above its present item, each with a `T`.
pub struct Trail<'a, T> {
    root: &'a Place,
    directories: Vec<(Place, T)>,
}

impl<'a, T: Clone> Trail<'a, T> {
    pub fn new(root: &'a Place) -> Self {
        Self { root, directories: Vec::new() }
    }

    /// Where `item` goes, and what was kept for its directory.
    pub fn step(&mut self, item: &Item) -> Result<(Place, Option<T>)> {
        self.directories.truncate(item.depth);
        Ok(match self.directories.last() {
            Some((directory, kept)) => (directory.join(&item.name)?, Some(kept.clone())),
            None => (self.root.clone(), None),
        })
    }

    /// Goes into the directory of the last step.
    pub fn enter(&mut self, target: Place, kept: T) {
        self.directories.push((target, kept));
    }
}

impl Transfer {
    /// Checks every target, and returns the bytes to copy.
    pub(super) async fn survey(&self, jobs: &[Job]) -> Result<u64> {
        let mut bytes = 0u64;
        for job in jobs {
            let (mut items, mut trail) = (job.source.walk(), Trail::new(&job.target));
            while let Some(found) = items.next().await {
                // The second walk meets this too, and reports it.
                let Ok(item) = found else { continue };
                self.inspect(&item, &mut trail).await.with_context(|| self.failure(&item.place))?;
                bytes = bytes.saturating_add(item.length);
            }
        }
        Ok(bytes)
    }

    /// The trail says whether each directory exists already. Nothing can be in the way in a new one.
    async fn inspect(&self, item: &Item, trail: &mut Trail<'_, bool>) -> Result<()> {
        let (target, in_old_directory) = trail.step(item)?;
        // A round trip for each file would only find a directory in its way, which the NameNode never replaces.
        let replaces_anyway = self.force && !item.directory && item.depth > 0 && matches!(target, Place::Remote(..));
        let found = if in_old_directory == Some(false) || replaces_anyway { None } else { target.occupant().await? };
        match (found, item.directory) {
            (None, _) | (Some(Occupant::Directory), true) => {}
            (Some(Occupant::File), false) => ensure!(self.force, "{target} already exists (use -f to replace it)"),
            (Some(Occupant::File), true) => bail!("{target} is a file, where a directory must go (move it away)"),
            (Some(Occupant::Directory), false) => bail!("{target} is a directory, where a file must go (move it away)"),
            (Some(Occupant::Special), _) => {
                bail!("{target} is a symbolic link or a special file (move it away, or write to it with `rdfs cat`)")
            }
        }
        if item.directory {
            trail.enter(target, found.is_some());
        }
        Ok(())
    }
}
