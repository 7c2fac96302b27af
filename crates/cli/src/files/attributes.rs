//! `chmod` and `chown`.

use std::future::ready;
use std::pin::pin;
use std::str::FromStr;

use anyhow::{Context as _, Result};
use futures::FutureExt;
use futures::stream::{self, StreamExt};
use rdfs_client::{Attributes, FileStatus};
use rdfs_core::limits;

use super::mode::ModeChange;
use super::remote::{Entry, Operand};
use super::{CALLS_IN_FLIGHT, Clusters, Failures};

/// Change who may read, write and search
#[derive(clap::Args)]
#[command(after_help = "Examples:
  rdfs chmod 640 /data/a.csv
  rdfs chmod -R g+rX,o= /projects/alpha")]
pub struct Chmod {
    /// Change all that lies under a directory too
    #[arg(short = 'R', long)]
    recursive: bool,
    /// In octal, or clauses of `[ugoa][+-=][rwxXt]` joined by commas
    #[arg(allow_hyphen_values = true)]
    mode: ModeChange,
    /// Files or directories; * and ? match names
    #[arg(value_name = "PATH", required = true)]
    paths: Vec<Operand>,
}

impl Chmod {
    pub async fn run(self, clusters: &Clusters, failures: &mut Failures) -> Result<()> {
        let entries = clusters.find_all("change", &self.paths, failures).await?;
        let mode = |status: &FileStatus| Some(Attributes::new().mode(self.mode.apply(status.mode, status.directory)));
        change(entries, self.recursive, mode, failures).await
    }
}

/// Change the owner, the group or both
#[derive(clap::Args)]
#[command(after_help = "Examples:
  rdfs chown etl /data/a.csv
  rdfs chown -R etl:analysts /projects/alpha
  rdfs chown :analysts /data")]
pub struct Chown {
    /// Change all that lies under a directory too
    #[arg(short = 'R', long)]
    recursive: bool,
    /// OWNER, OWNER:GROUP or :GROUP
    owner: Ownership,
    /// Files or directories; * and ? match names
    #[arg(value_name = "PATH", required = true)]
    paths: Vec<Operand>,
}

impl Chown {
    pub async fn run(self, clusters: &Clusters, failures: &mut Failures) -> Result<()> {
        let entries = clusters.find_all("change", &self.paths, failures).await?;
        change(entries, self.recursive, |_| Some(self.owner.0.clone()), failures).await
    }
}

#[derive(Clone)]
struct Ownership(Attributes);

impl FromStr for Ownership {
    type Err = rdfs_core::Error;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let checked = |what, name| limits::check_label(what, name).map(|()| name);
        Ok(Self(match text.split_once(':') {
            None => Attributes::new().owner(checked("owner", text)?),
            Some(("", group)) => Attributes::new().group(checked("group", group)?),
            Some((owner, group)) => Attributes::new().owner(checked("owner", owner)?).group(checked("group", group)?),
        }))
    }
}

/// Gives `entries`, and with `recursive` all under them, the attributes that `wanted` has for each.
pub async fn change(
    entries: Vec<Entry>,
    recursive: bool,
    wanted: impl Fn(&FileStatus) -> Option<Attributes>,
    failures: &mut Failures,
) -> Result<()> {
    let apply = async |found: Result<Entry>| {
        let Entry { client, path, status } = found?;
        let Some(attributes) = wanted(&status) else { return Ok(()) };
        client.set_attributes(&path, &attributes).await.with_context(|| format!("cannot change {path}"))
    };
    // A directory is changed before it is listed, since the change may be what allows the listing.
    let start = async |found: Result<Entry>| match &found {
        Ok(entry) if recursive && entry.status.directory => ready(apply(found).await).left_future(),
        _ => apply(found).right_future(),
    };
    let found = stream::iter(entries).flat_map(|entry| entry.tree(recursive));
    let mut changes = pin!(found.then(start).buffer_unordered(CALLS_IN_FLIGHT));
    while let Some(changed) = changes.next().await {
        failures.tolerate(changed)?;
    }
    Ok(())
}
