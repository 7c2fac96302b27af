//! `put`, `get` and `cp`: what their operands mean. [`transfer`](super::transfer) moves the bytes.

use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use anyhow::{Context as _, Result, bail, ensure};
use rdfs_client::CreateOptions;
use rdfs_core::{ByteSize, Error, ErrorKind, PolicyKind, limits};

use super::content::Cat;
use super::remote::{Operand, lookup};
use super::replication::parse_replication;
use super::transfer::{Input, Place, Source, Transfer};
use super::{Clusters, Failures};
use crate::context::Usage;
use crate::shell;

/// How new files are stored.
#[derive(clap::Args)]
pub struct Layout {
    /// Replicas of each block, 1 to 32 [default: the cluster's]
    #[arg(long, value_name = "N", value_parser = parse_replication)]
    replication: Option<u32>,
    /// 64KiB to 2GiB [default: the cluster's]
    #[arg(long, value_name = "SIZE", value_parser = parse_block_size)]
    block_size: Option<u64>,
    /// The placement policy [default: the directory's]
    #[arg(long, value_name = "NAME")]
    policy: Option<PolicyKind>,
}

fn parse_block_size(text: &str) -> Result<u64, Error> {
    limits::check_block_size(text.parse::<ByteSize>()?.0)
}

impl Layout {
    pub fn options(&self) -> CreateOptions {
        let options = self.replication.into_iter().fold(CreateOptions::new(), CreateOptions::replication);
        let options = self.block_size.into_iter().fold(options, CreateOptions::block_size);
        self.policy.into_iter().fold(options, CreateOptions::policy)
    }
}

#[derive(clap::Args)]
struct Flags {
    /// Replace files that exist
    #[arg(short, long)]
    force: bool,
    /// Accepted out of habit: directories are always copied whole
    #[arg(short = 'r', short_alias = 'R', hide = true)]
    _recursive: bool,
}

fn is_dash(path: &Path) -> bool {
    path.as_os_str() == "-"
}

/// Store local files and directories
///
/// Directories are copied whole, as by `cp -r`, and symbolic links are followed. Each file appears
/// whole or not at all. Missing parents are made.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  rdfs put report.pdf photos /backup/
  rdfs put -f --replication 2 big.iso /images/current.iso
  tar c src | rdfs put - /backup/src.tar")]
pub struct Put {
    #[command(flatten)]
    flags: Flags,
    #[command(flatten)]
    layout: Layout,
    /// Files or directories, or - for stdin
    #[arg(required = true)]
    local: Vec<PathBuf>,
    /// The new path, or a directory to copy into
    remote: Operand,
}

impl Put {
    pub async fn run(self, clusters: &Clusters, failures: &mut Failures) -> Result<()> {
        if self.local.iter().any(|path| is_dash(path)) {
            ensure!(self.local.len() == 1, Usage("- must be the only source (put the others separately)".into()));
            return shell::interruptible(self.stdin(clusters)).await.context("cannot put stdin");
        }
        let source = |path: &PathBuf| Source::local(path).with_context(|| format!("cannot put {path:?}"));
        let sources = self.local.iter().map(source).collect::<Result<_>>()?;
        let target = Place::Remote(clusters.client(&self.remote)?, self.remote.path);
        let transfer = Transfer::new("put", self.flags.force, self.layout.options());
        transfer.copy_as_cp(sources, target, self.remote.slash, failures).await
    }

    async fn stdin(&self, clusters: &Clusters) -> Result<()> {
        let (client, path) = (clusters.client(&self.remote)?, &self.remote.path);
        let directory = self.remote.slash || lookup(&client, path).await?.is_some_and(|status| status.directory);
        ensure!(!directory, "{path} stands for a directory, and stdin has no name (add one to the path)");
        let options = self.layout.options().staged(true).parents(true).overwrite(self.flags.force);
        match client.create(path, &options).await {
            Err(error) if error.kind() == ErrorKind::AlreadyExists => {
                bail!("{path} already exists (use -f to replace it)")
            }
            writer => Input::stdin().pour(writer?, "put").await,
        }
    }
}

/// Fetch files and directories
///
/// Directories are copied whole, as by `cp -r`. Each file gets its name once all of it has arrived and
/// matched its checksums.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  rdfs get /backup/photos .
  rdfs get -f '/logs/*.gz' logs/
  rdfs get /backup/src.tar - | tar x")]
pub struct Get {
    #[command(flatten)]
    flags: Flags,
    /// Files or directories; * and ? match names
    #[arg(required = true)]
    remote: Vec<Operand>,
    /// The new path, a directory to copy into, or - for stdout
    local: PathBuf,
}

impl Get {
    pub async fn run(self, clusters: &Clusters, failures: &mut Failures) -> Result<()> {
        if is_dash(&self.local) {
            return Cat::whole(self.remote).run(clusters, failures).await;
        }
        let mut sources = Vec::new();
        for operand in &self.remote {
            sources.extend(remote_sources(clusters, "get", operand).await?);
        }
        let slash = self.local.as_os_str().as_bytes().ends_with(b"/");
        let target = Place::Local(self.local.components().collect());
        Transfer::new("get", self.flags.force, CreateOptions::new()).copy_as_cp(sources, target, slash, failures).await
    }
}

/// Copy files and directories, within a cluster or between two
///
/// It works as `put` does. The bytes pass through this machine.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  rdfs cp /data/a.csv /data/b.csv
  rdfs cp /projects rdfs://backup:8020/")]
pub struct Cp {
    #[command(flatten)]
    flags: Flags,
    #[command(flatten)]
    layout: Layout,
    /// Files or directories; * and ? match names
    #[arg(value_name = "SOURCE", required = true)]
    sources: Vec<Operand>,
    /// The new path, or a directory to copy into
    target: Operand,
}

impl Cp {
    pub async fn run(self, clusters: &Clusters, failures: &mut Failures) -> Result<()> {
        let mut sources = Vec::new();
        for operand in &self.sources {
            let found = remote_sources(clusters, "copy", operand).await?;
            let within = clusters.are_one(operand, &self.target).await?;
            for path in found.iter().filter(|_| within).filter_map(Source::remote_path) {
                let onto_itself = self.target.path.starts_with(path)
                    || !operand.dot && path.parent().as_ref() == Some(&self.target.path);
                ensure!(!onto_itself, "cannot copy {path} onto or into itself (choose a target outside it)");
            }
            sources.extend(found);
        }
        let target = Place::Remote(clusters.client(&self.target)?, self.target.path);
        let transfer = Transfer::new("copy", self.flags.force, self.layout.options());
        transfer.copy_as_cp(sources, target, self.target.slash, failures).await
    }
}

async fn remote_sources(clusters: &Clusters, verb: &str, operand: &Operand) -> Result<Vec<Source>> {
    Ok(clusters.find(verb, operand).await?.into_iter().map(|entry| Source::remote(entry, operand.dot)).collect())
}
