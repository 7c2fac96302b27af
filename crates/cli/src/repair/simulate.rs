//! `rdfs sim repair`: how long a loss takes to repair.

use std::time::Duration;

use anyhow::Result;
use rdfs_core::{ByteSize, SchedulerKind};
use rdfs_sim::Racks;
use rdfs_sim::repair::{Scenario, simulate};

use crate::Context;
use crate::context::Usage;
use crate::shell::{self, Table};

#[derive(clap::Args)]
pub struct SimulateRepair {
    /// The cluster before the loss: 2x8, 3,2,3,2 or 15x20,15x5
    #[arg(long, default_value = "2x8")]
    racks: Racks,
    /// load-aware, hdfs or ring [default: the setting repair.scheduler]
    #[arg(long, value_name = "NAME")]
    scheduler: Option<SchedulerKind>,
    /// The nodes and racks that fail
    #[arg(long, default_value = "dn1", value_name = "NODE|RACK", value_delimiter = ',')]
    lose: Vec<String>,
    /// How many blocks lose a replica [default: 80 for each surviving node]
    #[arg(long, value_name = "N")]
    blocks: Option<u64>,
    /// Unequal disks: bytes a second, dealt to the nodes in turn
    #[arg(long, value_name = "SIZE", value_delimiter = ',')]
    disks: Vec<ByteSize>,

    /// The time before a copy's bytes start to move [default: 0.1 ms]
    #[arg(long, value_name = "DURATION", value_parser = rdfs_core::parse_duration)]
    latency: Option<Duration>,
    /// The first run's seed
    #[arg(long, default_value_t = 1, value_name = "N")]
    seed: u64,
    /// How many runs to take the mean of
    #[arg(long, default_value_t = 1, value_name = "N", value_parser = clap::value_parser!(u32).range(1..=10_000))]
    runs: u32,
    /// Print one JSON document
    #[arg(long)]
    json: bool,
}

impl SimulateRepair {
    pub fn run(self, context: &Context) -> Result<()> {
        let usage = |error: rdfs_core::Error| Usage(error.to_string());
        let mut scenario = Scenario::new(self.racks, &context.pairs()?).map_err(usage)?;
        let scheduler = self.scheduler.unwrap_or(scenario.settings.repair.scheduler);
        scenario.settings.repair.scheduler = scheduler;
        (scenario.lose, scenario.blocks, scenario.disks) = (self.lose, self.blocks, self.disks);

        scenario.latency = self.latency.unwrap_or(scenario.latency);
        let outcome = simulate(&scenario, self.seed, self.runs).map_err(usage)?;
        if self.json {
            return shell::json(&outcome);
        }
        let (copies, between, size) = (outcome.copies, outcome.copies_between_racks, scenario.settings.block.size);
        let (racks, lose, runs) = (&scenario.racks, scenario.lose.join(", "), shell::count(self.runs.into(), "run"));
        let mut table = Table::new(["", ""]);
        table.row(&[&"scenario", &format!("{racks} loses {lose}; scheduler {scheduler}; {runs}")]);
        table.row(&[&"copies", &format!("{copies:.0} of {size}, {between:.0} between racks")]);
        table.row(&[&"repaired after", &format!("{:.1} s", outcome.seconds)]);
        table.row(&[&"lower bound", &format!("{:.1} s", outcome.lower_bound_seconds)]);
        let at_risk = format!("{:.0} blocks, all safe after {:.1} s", outcome.at_risk_blocks, outcome.at_risk_seconds);
        table.row(&[&"at risk", &at_risk]);
        if outcome.lost_blocks > 0.0 {
            table.row(&[&"lost for good", &format!("{:.1} blocks", outcome.lost_blocks)]);
        }
        table.print()
    }
}
