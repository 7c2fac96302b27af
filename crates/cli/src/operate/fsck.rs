//! `rdfs fsck`: the health of every block under a path.

use std::collections::BTreeMap;
use std::process::ExitCode;

use anyhow::{Context as _, Result};
use futures::TryStreamExt;
use rdfs_client::Client;
use rdfs_client::admin::{BlockHealth, FsckPage};
use rdfs_core::{BlockId, ByteSize};
use serde::Serialize;

use crate::shell::{self, Table, outln};

#[derive(Default, Serialize)]
pub struct Totals {
    pub files: u64,
    pub blocks: u64,
    pub bytes: u64,
    pub under_replicated: u64,
    pub over_replicated: u64,
    pub misplaced: u64,
    pub corrupt_replicas: u64,
    pub missing: u64,
    pub open_files: u64,
    /// What policies ask for that the cluster cannot give, with the number of blocks.
    pub unmet: BTreeMap<String, u64>,
}

impl Totals {
    /// Checks `path`, and hands each page's blocks to `listed`: all of them, or only those with a problem.
    pub async fn gather(
        client: &Client,
        path: &str,
        all: bool,
        mut listed: impl FnMut(&[BlockHealth]) -> Result<()>,
    ) -> Result<Self> {
        let mut totals = Self::default();
        let failed = || format!("cannot check {path:?}");
        let mut pages = client.admin().fsck(path, all).await.with_context(failed)?;
        while let Some(page) = pages.try_next().await.with_context(failed)? {
            listed(&page.block_list)?;
            totals.add(page);
        }
        Ok(totals)
    }

    fn add(&mut self, page: FsckPage) {
        self.files += page.files;
        self.blocks += page.blocks;
        self.bytes += page.bytes;
        self.under_replicated += page.under_replicated;
        self.over_replicated += page.over_replicated;
        self.misplaced += page.misplaced;
        self.corrupt_replicas += page.corrupt_replicas;
        self.missing += page.missing;
        self.open_files += page.open_files;
        for (wish, blocks) in page.unmet {
            *self.unmet.entry(wish).or_default() += blocks;
        }
    }

    fn print(&self, path: &str) -> Result<()> {
        let mut table = Table::new(["", ">"]);
        table.row(&[&"Files", &self.files]);
        table.row(&[&"Files being written", &self.open_files]);
        table.row(&[&"Size", &ByteSize(self.bytes)]);
        table.row(&[&"Blocks", &self.blocks]);
        table.row(&[&"Under-replicated", &self.under_replicated]);
        table.row(&[&"Over-replicated", &self.over_replicated]);
        table.row(&[&"Misplaced", &self.misplaced]);
        table.row(&[&"Corrupt replicas", &self.corrupt_replicas]);
        table.row(&[&"Missing", &self.missing]);
        table.print()?;
        for (wish, blocks) in &self.unmet {
            outln!("For {}: {}", shell::count(*blocks, "block"), shell::name(wish))?;
        }
        let path = shell::name(path);
        if self.missing > 0 {
            outln!("{path} is damaged: no good replica of {} is in reach.", shell::count(self.missing, "block"))
        } else if self.under_replicated + self.misplaced + self.corrupt_replicas > 0 {
            outln!("{path} is readable, and needs repair (`rdfs report` shows how that goes).")
        } else {
            outln!("{path} is healthy.")
        }
    }
}

#[derive(Serialize)]
struct BlockEntry<'a> {
    path: &'a str,
    index: u32,
    id: u64,
    size: u64,
    replication: u32,
    policy: &'a str,
    replicas: Vec<ReplicaEntry<'a>>,
    corrupt: &'a [String],
    problem: Option<&'a str>,
}

#[derive(Serialize)]
struct ReplicaEntry<'a> {
    node: &'a str,
    rack: &'a str,
}

impl<'a> From<&'a BlockHealth> for BlockEntry<'a> {
    fn from(health: &'a BlockHealth) -> Self {
        let block = health.block.unwrap_or_default();
        Self {
            path: &health.path,
            index: health.index,
            id: block.id,
            size: block.length,
            replication: health.replication,
            policy: &health.policy,
            replicas: health.replicas.iter().map(|node| ReplicaEntry { node: &node.name, rack: &node.rack }).collect(),
            corrupt: &health.corrupt,
            problem: Some(health.problem.as_str()).filter(|problem| !problem.is_empty()),
        }
    }
}

impl BlockEntry<'_> {
    fn line(&self) -> String {
        let good = self.replicas.iter().map(|replica| format!("{}/{}", replica.rack, replica.node));
        let replicas: Vec<_> = good.chain(self.corrupt.iter().map(|node| format!("{node} (corrupt)"))).collect();
        let problem = self.problem.map(|problem| format!("  {problem}")).unwrap_or_default();
        let Self { path, index, .. } = self;
        let (id, size) = (BlockId(self.id), ByteSize(self.size));
        shell::name(&format!("{path}  block {index}  {id}  {size}  [{}]{problem}", replicas.join(", "))) + "\n"
    }
}

/// Lists are printed page by page, so that memory does not grow with the cluster.
pub async fn run(client: &Client, path: &str, blocks: bool, json: bool) -> Result<ExitCode> {
    let totals = match (json, blocks) {
        (false, _) => {
            let lines =
                |page: &[BlockHealth]| page.iter().map(|block| BlockEntry::from(block).line()).collect::<String>();
            let totals = Totals::gather(client, path, blocks, |page| shell::write(lines(page))).await?;
            totals.print(path)?;
            totals
        }
        (true, false) => {
            let totals = Totals::gather(client, path, false, |_| Ok(())).await?;
            shell::json(&totals)?;
            totals
        }
        (true, true) => stream_json(client, path).await?,
    };
    Ok(if totals.missing > 0 { ExitCode::FAILURE } else { ExitCode::SUCCESS })
}

async fn stream_json(client: &Client, path: &str) -> Result<Totals> {
    const OPENING: &str = "{\n  \"block_list\": [";
    let mut begun = false;
    let print = |page: &[BlockHealth]| {
        let mut text = Vec::new();
        for block in page {
            text.extend([if std::mem::replace(&mut begun, true) { "," } else { OPENING }, "\n    "].concat().bytes());
            serde_json::to_writer(&mut text, &BlockEntry::from(block))?;
        }
        shell::write(text)
    };
    let totals = Totals::gather(client, path, true, print).await?;
    let counts = serde_json::to_string_pretty(&totals)?;
    outln!("{}\n  ],{}", if begun { "" } else { OPENING }, counts.trim_start_matches('{'))?;
    Ok(totals)
}
