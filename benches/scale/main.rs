//! Drives one real NameNode with simulated DataNodes and millions of files.
//!
//! ```text
//! cargo build --release && cargo run --release --example scale -- --files 1000000,10000000
//! ```

mod daemon;
mod datanodes;
mod latency;
mod load;

use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use clap::Parser;
use futures::TryStreamExt;
use rdfs_client::Client;
use rdfs_client::admin::ClusterReport;
use rdfs_core::{ByteSize, Settings};

use crate::daemon::Daemon;
use crate::datanodes::DataNodes;
use crate::latency::Probe;

const CHURN_FILES: u64 = 200_000;
const RESTARTS: usize = 5;

#[derive(Parser)]
struct Arguments {
    /// The numbers of one-block files to measure at, rising
    #[arg(long, value_delimiter = ',', default_value = "1000000,10000000")]
    files: Vec<u64>,
    #[arg(long, default_value_t = 1000)]
    datanodes: usize,
    /// How often to create and delete 200,000 files at the end, watching the disk
    #[arg(long, default_value_t = 8)]
    churn_rounds: u32,
    #[arg(long, default_value = "target/release/rdfs")]
    rdfs: PathBuf,
}

struct Bench {
    daemon: Daemon,
    nodes: DataNodes,
    client: Client,
}

fn show(what: &str, figure: impl std::fmt::Display) {
    println!("  {what:<46} {figure}");
}

impl Bench {
    /// Waits until `left` counts nothing. A slow machine may take any time, as long as the count keeps falling.
    async fn until_done(&self, left: impl Fn(&ClusterReport) -> u64) -> Result<()> {
        let (mut last, mut fell_at) = (u64::MAX, Instant::now());
        loop {
            match self.client.admin().report().await.map(|report| left(&report)) {
                Ok(0) => return Ok(()),
                Ok(count) if count < last => (last, fell_at) = (count, Instant::now()),
                Ok(count) => last = count,
                Err(_) => {}
            }
            ensure!(fell_at.elapsed() < Duration::from_mins(10), "the NameNode made no progress in 10 minutes");
            tokio::time::sleep(Duration::from_millis(100)).await;
        }
    }

    async fn until(&self, condition: impl Fn(&ClusterReport) -> bool) -> Result<()> {
        self.until_done(|report| u64::from(!condition(report))).await
    }

    async fn until_healthy(&self) -> Result<()> {
        self.until_done(|report| {
            let repair = report.repair.clone().unwrap_or_default();
            u64::from(!report.safe_mode.is_empty()) + repair.unexamined + repair.under_replicated + repair.missing
        })
        .await
    }

    /// Shows how long `work` takes, and how long a `stat` takes meanwhile.
    async fn during(&self, what: &str, work: impl Future<Output = Result<()>>) -> Result<()> {
        let (probe, start) = (Probe::start(&self.daemon.address, || true), Instant::now());
        work.await?;
        show(what, format_args!("{:.1} s; {}", start.elapsed().as_secs_f64(), probe.finish().await?));
        Ok(())
    }

    async fn grow(&mut self, from: u64, files: u64) -> Result<()> {
        println!("{files} files");
        let draft = self.daemon.dir().join("snapshot.new");
        let (probe, start) = (Probe::start(&self.daemon.address, move || draft.exists()), Instant::now());
        load::create(&self.daemon, &self.nodes, "/data", from..files).await?;
        show("created a second", ((files - from) as f64 / start.elapsed().as_secs_f64()).round());
        show("snapshots under that load", probe.finish().await?);
        self.nodes.until_reported().await;
        self.until_healthy().await?;
        self.show_memory("after creating them", files)?;
        show("on disk", ByteSize(self.daemon.disk_bytes()));

        self.time_restarts().await?;
        self.until_healthy().await?;
        self.show_memory("after the restart", files)?;

        self.during("full reports from every node", async {
            self.nodes.report_again().await;
            Ok(())
        })
        .await?;
        let listed = files.min(load::WIDE_DIRECTORY_FILES);
        self.during(&format!("listing {listed} entries"), async {
            let count = self.client.list("/data/wide").try_fold(0, async |count, _| Ok(count + 1)).await?;
            ensure!(count == listed, "listed {count} entries");
            Ok(())
        })
        .await
    }

    /// Several, since a small namespace loads so soon that one reading is mostly the machine's noise.
    async fn time_restarts(&mut self) -> Result<()> {
        let (mut answers, mut reported) = ([0.0; RESTARTS], [0.0; RESTARTS]);
        for round in 0..RESTARTS {
            let start = Instant::now();
            self.daemon.restart()?;
            self.until(|_| true).await?;
            answers[round] = start.elapsed().as_secs_f64();
            self.until(|report| report.safe_mode.is_empty()).await?;
            reported[round] = start.elapsed().as_secs_f64();
        }
        for (until, mut seconds) in [("it answers", answers), ("every node has reported", reported)] {
            seconds.sort_by(f64::total_cmp);
            let (least, median, most) = (seconds[0], seconds[RESTARTS / 2], seconds[RESTARTS - 1]);
            show(&format!("restart, until {until}"), format_args!("{median:.2} s ({least:.2} to {most:.2})"));
        }
        Ok(())
    }

    fn show_memory(&self, when: &str, files: u64) -> Result<()> {
        let (now, peak) = self.daemon.memory()?;
        show(
            &format!("memory {when}"),
            format_args!("{} bytes a file ({}; peak {})", now / files, ByteSize(now), ByteSize(peak)),
        );
        Ok(())
    }

    async fn lose_and_delete(&self) -> Result<()> {
        let blocks = self.nodes.kill_largest();
        self.during(&format!("death and repair of a node of {blocks} blocks"), async {
            self.until(|report| report.datanodes.iter().any(|node| node.state == "dead")).await?;
            self.until_healthy().await
        })
        .await?;
        self.during("deleting everything", async {
            self.client.delete("/data", true).await?;
            self.until_done(|report| report.blocks).await
        })
        .await
    }

    async fn churn(&self, rounds: u32) -> Result<()> {
        let mut sizes = Vec::new();
        for _ in 0..rounds {
            load::create(&self.daemon, &self.nodes, "/churn", 0..CHURN_FILES).await?;
            self.client.delete("/churn", true).await?;
            sizes.push(ByteSize(self.daemon.disk_bytes()).to_string());
        }
        show("on disk after each round of create and delete", sizes.join(", "));
        Ok(())
    }
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<()> {
    let arguments = Arguments::parse();
    ensure!(arguments.files.is_sorted() && !arguments.files.contains(&0), "--files must rise, from 1 or more");
    let daemon = Daemon::start(arguments.rdfs)?;
    let client = Client::new(std::slice::from_ref(&daemon.address), &Settings::default())?;
    let nodes = DataNodes::start(&daemon.address, arguments.datanodes).await?;
    let mut bench = Bench { daemon, nodes, client };
    bench.until(|report| report.datanodes.iter().filter(|node| node.reported).count() == arguments.datanodes).await?;
    let mut created = 0;
    for files in arguments.files {
        bench.grow(std::mem::replace(&mut created, files), files).await?;
    }
    bench.lose_and_delete().await?;
    bench.churn(arguments.churn_rounds).await
}
