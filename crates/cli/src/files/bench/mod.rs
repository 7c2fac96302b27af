//! `rdfs bench`: throughput and latency of a running cluster, as a program that uses the client sees them.

mod content;
mod phase;
mod workload;

use anyhow::{Context as _, Result};
use clap::value_parser;
use rdfs_core::ByteSize;

use self::phase::Phase;
use self::workload::Workload;
use super::Clusters;
use super::copy::Layout;
use super::remote::Operand;
use crate::shell::{self, Table};

/// Measure a cluster's throughput and latency
///
/// Each run works in a new directory, and deletes it afterwards. Every byte read is compared with what
/// was written.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  rdfs bench read --size 4G
  rdfs bench write --files 8 --clients 8 --replication 2
  rdfs bench small --files 50000 --clients 64 --json")]
pub struct Bench {
    /// What to measure
    workload: Kind,
    /// How many files [default: 1, or 2000 for small and 10000 for meta]
    #[arg(long, value_name = "N", value_parser = value_parser!(u64).range(1..=1_000_000_000))]
    files: Option<u64>,
    /// The size of each file [default: 1GiB, or 4KiB for small and 0 for meta]
    #[arg(long, value_name = "SIZE")]
    size: Option<ByteSize>,
    /// How many operations are in flight at once [default: 1, or 16 for small and meta]
    #[arg(long, alias = "threads", value_name = "N", value_parser = value_parser!(u64).range(1..=1024))]
    clients: Option<u64>,
    /// How many reads of 64 KiB `read` makes at random places
    #[arg(long, value_name = "N", default_value_t = 2000, value_parser = value_parser!(u64).range(..=1_000_000_000))]
    random_reads: u64,
    #[command(flatten)]
    layout: Layout,
    /// Where the run makes its directory
    #[arg(long, value_name = "PATH", default_value = "/")]
    dir: Operand,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum, serde::Serialize)]
#[serde(rename_all = "lowercase")]
enum Kind {
    /// Write large files
    Write,
    /// Write large files, read them through, then read at random
    Read,
    /// Write small files, then read them
    Small,
    /// Create, stat, rename and delete empty files
    Meta,
}

#[derive(serde::Serialize)]
struct Report {
    workload: Kind,
    files: u64,
    size: u64,
    clients: u64,
    phases: Vec<Phase>,
}

impl Bench {
    pub async fn run(self, clusters: &Clusters) -> Result<()> {
        let (files, size, clients) = match self.workload {
            Kind::Write | Kind::Read => (1, 1 << 30, 1),
            Kind::Small => (2000, 4 << 10, 16),
            Kind::Meta => (10_000, 0, 16),
        };
        let (files, clients) = (self.files.unwrap_or(files), self.clients.unwrap_or(clients));
        let size = self.size.map_or(size, |size| size.0);
        let client = clusters.client(&self.dir)?;
        let directory = self.dir.path.join(&format!("rdfs-bench-{:016x}", rand::random::<u64>()))?;
        client.mkdir(&directory).await.with_context(|| format!("cannot make a directory in {}", self.dir.path))?;
        // As `put` writes them.
        let options = self.layout.options().staged(true);
        let workload = Workload::new(client.clone(), directory.clone(), options, files, size, clients);
        let phases = shell::interruptible(workload.run(self.workload, self.random_reads)).await;
        let cleaned = client.delete(&directory, true).await.with_context(|| format!("cannot remove {directory}"));
        let report = Report { workload: self.workload, files, size, clients, phases: phases? };
        if self.json { shell::json(&report) } else { report.print() }.and(cleaned)
    }
}

impl Report {
    fn print(&self) -> Result<()> {
        let (files, clients) = (shell::count(self.files, "file"), shell::count(self.clients, "client"));
        shell::outln!("{files} of {}, {clients}", ByteSize(self.size))?;
        let mut table =
            Table::new(["PHASE", ">SECONDS", ">OPS/S", ">MIB/S", ">P50 MS", ">P90 MS", ">P99 MS", ">MAX MS"]);
        for phase in &self.phases {
            let mebibytes = phase.bytes_per_second / f64::from(1 << 20);
            let rates = [format!("{:.1}", phase.operations_per_second), format!("{mebibytes:.1}")];
            let latency = &phase.latency_ms;
            let latencies = [latency.p50, latency.p90, latency.p99, latency.max].map(|ms| format!("{ms:.2}"));
            let start = [phase.name.to_owned(), format!("{:.2}", phase.seconds)];
            table.cells(start.into_iter().chain(rates).chain(latencies));
        }
        table.print()
    }
}
