//! `mkdir`, `mv` and `rm`.

use std::collections::HashSet;

use anyhow::{Context as _, Result, anyhow, bail, ensure};
use futures::stream::{self, StreamExt};
use rdfs_core::{ErrorKind, Escaped, RemotePath};

use super::failures::kind_of;
use super::remote::{Entry, Operand, lookup};
use super::{CALLS_IN_FLIGHT, Clusters, Failures};
use crate::context::Usage;
use crate::shell;

/// Make directories
#[derive(clap::Args)]
#[command(after_help = "Examples:
  rdfs mkdir /data
  rdfs mkdir -p /logs/2026/01 /logs/2026/02")]
pub struct Mkdir {
    /// Make missing parents, and accept a directory that exists
    #[arg(short, long)]
    parents: bool,
    /// The new directories
    #[arg(value_name = "PATH", required = true)]
    paths: Vec<Operand>,
}

impl Mkdir {
    pub async fn run(self, clusters: &Clusters, failures: &mut Failures) -> Result<()> {
        for operand in &self.paths {
            let made = match clusters.client(operand)?.mkdir_with(&operand.path, self.parents, None).await {
                Err(error) if error.kind() == ErrorKind::NotFound => {
                    Err(rdfs_core::Error::not_found("its parent does not exist (use -p to make it)"))
                }
                made => made,
            };
            failures.tolerate(made.with_context(|| format!("cannot make {}", operand.path)))?;
        }
        Ok(())
    }
}

/// Move or rename files and directories
///
/// Each move is one step, and copies no data.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  rdfs mv /data/draft.csv /data/final.csv
  rdfs mv '/incoming/*.gz' /archive")]
pub struct Mv {
    /// Replace a file, or an empty directory, that is in the way
    #[arg(short, long)]
    force: bool,
    /// What to move; * and ? match names
    #[arg(value_name = "SOURCE", required = true)]
    sources: Vec<Operand>,
    /// The new path, or a directory to move into
    target: Operand,
}

impl Mv {
    pub async fn run(self, clusters: &Clusters, failures: &mut Failures) -> Result<()> {
        for source in &self.sources {
            let within = clusters.are_one(source, &self.target).await?;
            ensure!(within, "cannot move {} to another cluster (use `rdfs cp`, then `rdfs rm`)", source.path);
        }
        let sources = clusters.find_all("move", &self.sources, failures).await?;
        let target = &self.target.path;
        let found = lookup(&clusters.client(&self.target)?, target).await;
        let into = found.with_context(|| format!("cannot move to {target}"))?.is_some_and(|status| status.directory);
        let needs_directory = self.sources.len().max(sources.len()) > 1
            || self.target.slash && sources.iter().any(|source| !source.status.directory);
        ensure!(into || !needs_directory, "cannot move into {target}: it is no directory (make one with `rdfs mkdir`)");
        let mut taken = HashSet::new();
        for source in sources {
            let moved = match source.path.name() {
                // With -f, the second would replace the first.
                Some(name) if !taken.insert(name.to_owned()) => {
                    Err(anyhow!("another source is also named {name:?} (move it by itself, to a new name)"))
                }
                Some(name) if into => async { self.rename(&source, &target.join(name)?).await }.await,
                _ => self.rename(&source, target).await,
            };
            failures.tolerate(moved.with_context(|| format!("cannot move {}", source.path)))?;
        }
        Ok(())
    }

    async fn rename(&self, Entry { client, path, .. }: &Entry, target: &RemotePath) -> Result<()> {
        ensure!(path != target, "it is there already (choose another target)");
        if self.force {
            return Ok(client.rename_over(path, target).await?);
        }
        match client.rename(path, target).await {
            Err(error) if error.kind() == ErrorKind::AlreadyExists => {
                bail!("{target} already exists (use -f to replace it)")
            }
            renamed => Ok(renamed?),
        }
    }
}

/// Remove files and directories
///
/// On a cluster with a trash they are moved there, and `rdfs mv` brings them back.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  rdfs rm /data/old.csv '/tmp/*.part'
  rdfs rm -r --skip-trash /scratch")]
pub struct Rm {
    /// Remove directories, with all that they hold
    #[arg(short, long, short_alias = 'R')]
    recursive: bool,
    /// Say nothing of a path that does not exist
    #[arg(short, long)]
    force: bool,
    /// Delete at once, even if the cluster has a trash
    #[arg(long)]
    skip_trash: bool,
    /// What to remove; * and ? match names
    #[arg(value_name = "PATH", required = true)]
    paths: Vec<Operand>,
}

impl Rm {
    pub async fn run(self, clusters: &Clusters, failures: &mut Failures) -> Result<()> {
        if let Some(Operand { path, .. }) = self.paths.iter().find(|operand| operand.dot) {
            bail!(Usage(format!("cannot remove a path that ends in . or .. (write {path} if you mean it)")));
        }
        for operand in &self.paths {
            let entries = match clusters.find("remove", operand).await {
                Err(error) if self.force && kind_of(&error) == Some(ErrorKind::NotFound) => continue,
                found => failures.tolerate(found)?.unwrap_or_default(),
            };
            let remove =
                async |entry: &Entry| self.remove(entry).await.with_context(|| format!("cannot remove {}", entry.path));
            let mut removals = stream::iter(&entries).map(remove).buffered(CALLS_IN_FLIGHT);
            while let Some(removed) = removals.next().await {
                failures.tolerate(removed)?;
            }
        }
        Ok(())
    }

    async fn remove(&self, Entry { client, path, status }: &Entry) -> Result<()> {
        ensure!(!path.is_root(), "the root always stays (name what it holds)");
        ensure!(self.recursive || status.children == 0, "it is a directory with entries (use -r to remove them too)");
        if self.skip_trash {
            client.delete(path, self.recursive).await?;
        } else if let Some(kept) = client.trash(path, self.recursive).await? {
            shell::note(format_args!("moved {path} to the trash at {}", Escaped(&kept)));
        }
        Ok(())
    }
}
