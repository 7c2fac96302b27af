//! The experiments of Higai, Takefusa, Nakada and Oguchi, *A Study of Replica Reconstruction Schemes
//! for Multi-rack HDFS Clusters*, and the same beyond its two racks and equal disks.

use rdfs_core::{ByteSize, Result};

use super::{Outcome, Scenario, run, simulate};
use crate::{Plot, Report, Table};

const RUNS: u32 = 3;
const SHAPES: [&str; 3] = ["2x8", "2x16", "2x32"];

/// A scheduler with its options.
pub(super) struct Scheme {
    pub name: &'static str,
    scheduler: &'static str,
    ring_options: &'static [&'static str],
    /// The paper's time against HDFS's default, for each of the shapes.
    paper: [&'static str; 3],
}

const fn ring(name: &'static str, ring_options: &'static [&'static str], paper: [&'static str; 3]) -> Scheme {
    Scheme { name, scheduler: "ring", ring_options, paper }
}

const PRIORITIZED: &str = "repair.ring.prioritized";
const INTRA: &str = "repair.ring.intra_rack_control";
const INTER: &str = "repair.ring.inter_rack_control";

/// The baseline comes first and `load-aware` last.
pub(super) const SCHEMES: [Scheme; 8] = [
    Scheme { name: "hdfs", scheduler: "hdfs", ring_options: &[], paper: [""; 3] },
    ring("ring", &[], ["about -10%"; 3]),
    ring("prioritized", &[PRIORITIZED], ["about +20%"; 3]),
    ring("prioritized, intra", &[PRIORITIZED, INTRA], ["about 0"; 3]),
    ring("prioritized, inter", &[PRIORITIZED, INTER], ["-13.3%", "-10.3%", "-7.9%"]),
    ring("prioritized, intra, inter", &[PRIORITIZED, INTRA, INTER], ["-16.6%", "-10.8%", "-13.0%"]),
    ring("ring, inter", &[INTER], ["-14.9%", "-14.6%", "-11.3%"]),
    Scheme { name: "load-aware", scheduler: "load-aware", ring_options: &[], paper: [""; 3] },
];

impl Scheme {
    pub fn on(&self, racks: &str) -> Result<Scenario> {
        let options = self.ring_options.iter().map(|&option| (option, "true"));
        Scenario::new(racks.parse()?, &options.chain([("repair.scheduler", self.scheduler)]).collect::<Vec<_>>())
    }
}

/// A cluster or a loss that the paper does not try.
pub(super) struct Variation {
    pub name: &'static str,
    racks: &'static str,
    lose: &'static [&'static str],
    disks: &'static [ByteSize],
}

pub(super) const VARIATIONS: [Variation; 5] = [
    Variation { name: "3x8", racks: "3x8", lose: &["dn1"], disks: &[] },
    Variation { name: "8x8", racks: "8x8", lose: &["dn1"], disks: &[] },
    Variation {
        name: "2x8, disks of 40 and 120 MB/s",
        racks: "2x8",
        lose: &["dn1"],
        disks: &[ByteSize(40_000_000), ByteSize(120_000_000)],
    },
    Variation { name: "3x8, two nodes lost", racks: "3x8", lose: &["dn1", "dn9"], disks: &[] },
    Variation { name: "3x8, a rack lost", racks: "3x8", lose: &["/rack1"], disks: &[] },
];

impl Variation {
    pub fn under(&self, scheme: &Scheme) -> Result<Scenario> {
        let lose = self.lose.iter().map(|&name| name.to_owned()).collect();
        Ok(Scenario { lose, disks: self.disks.to_vec(), ..scheme.on(self.racks)? })
    }
}

/// One outcome for each scheme, worked out side by side.
pub(super) fn compare(
    seed: u64,
    runs: u32,
    scenario: impl Fn(&Scheme) -> Result<Scenario> + Sync,
) -> Result<Vec<Outcome>> {
    std::thread::scope(|scope| {
        let threads = SCHEMES.each_ref().map(|scheme| scope.spawn(|| simulate(&scenario(scheme)?, seed, runs)));
        threads
            .into_iter()
            .map(|thread| thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
            .collect()
    })
}

fn against(seconds: f64, baseline: f64) -> String {
    format!("{seconds:.0} s ({:+.1}%)", (seconds / baseline - 1.0) * 100.0)
}

/// The paper's tables and figures, with ours beside them.
pub fn paper(seed: u64) -> Result<Report> {
    let mut report =
        Report::new("Higai et al., A Study of Replica Reconstruction Schemes for Multi-rack HDFS Clusters");
    report.text(format!(
        "One node is lost, with 80 blocks of 67 MB for each survivor; disks move 67 MB/s, node links 125 MB/s and \
         rack links 1.25 GB/s. Each figure is the mean of {RUNS} runs, and each percentage is against hdfs. Schemes \
         between hdfs and load-aware are the ring with its options: intra and inter are the two stream controls."
    ));
    let shapes = SHAPES.iter().map(|racks| compare(seed, RUNS, |scheme| scheme.on(racks)));
    let shapes = shapes.collect::<Result<Vec<_>>>()?;
    total_times(&mut report, &shapes)?;
    times_at_risk(&mut report, &shapes, seed)?;
    variations(&mut report, seed)?;
    Ok(report)
}

fn total_times(report: &mut Report, shapes: &[Vec<Outcome>]) -> Result<()> {
    let headings = SHAPES.iter().flat_map(|shape| [format!(">{shape}"), ">paper".to_owned()]);
    let mut table = Table::new(["Repair time".to_owned()].into_iter().chain(headings));
    for (index, scheme) in SCHEMES.iter().enumerate() {
        let ours = shapes.iter().map(|outcomes| against(outcomes[index].seconds, outcomes[0].seconds));
        let cells = ours.zip(scheme.paper).flat_map(|(ours, theirs)| [ours, theirs.to_owned()]);
        table.row([scheme.name.to_owned()].into_iter().chain(cells));
    }
    let bounds = shapes.iter().map(|outcomes| against(outcomes[0].lower_bound_seconds, outcomes[0].seconds));
    table.row(["lower bound".to_owned()].into_iter().chain(bounds.flat_map(|bound| [bound, String::new()])));
    report.table(table);
    report.text(
        "The paper's order holds: priority alone is slower than the default, control inside the failed rack wins that \
         back, the plain ring is faster still, and the cap on streams between racks improves every scheme. Our ring \
         gains a few points more than theirs, most likely because we pick a copy's round-robin target as it starts \
         and not ahead of time, and because the random baseline itself moves by several points with the seed. The \
         three capped schemes change places from one size to the next in the paper too; its figures for them (Table \
         IV) are the best over all caps, where ours hold the cap at the failed rack's size.",
    );
    let bars = |(index, scheme): (usize, &Scheme)| (scheme.name, shapes.iter().map(|all| all[index].seconds).collect());
    let bars: Vec<_> = SCHEMES.iter().enumerate().map(bars).collect();
    report.plot(Plot::bars("repair-time", "Time to repair the loss of one node", "seconds", &SHAPES, &bars)?);
    Ok(())
}

fn times_at_risk(report: &mut Report, shapes: &[Vec<Outcome>], seed: u64) -> Result<()> {
    let mut table =
        Table::new(["Until no block is at risk".to_owned()].into_iter().chain(SHAPES.map(|s| format!(">{s}"))));
    let mut lines = Vec::new();
    for (index, scheme) in SCHEMES.iter().enumerate() {
        let cells = shapes.iter().map(|outcomes| format!("{:.0} s", outcomes[index].at_risk_seconds));
        table.row([scheme.name.to_owned()].into_iter().chain(cells));
        let points = run(&scheme.on(SHAPES[0])?, seed)?.at_risk;
        let thinned = points.iter().step_by(points.len() / 60 + 1).chain(points.last());
        lines.push((scheme.name, thinned.map(|&(seconds, blocks)| (seconds, blocks as f64)).collect()));
    }
    report.table(table);
    report.plot(Plot::lines("repair-at-risk", "Blocks left in one rack, on 2x8", ("seconds", "blocks"), &lines)?);
    Ok(())
}

fn variations(report: &mut Report, seed: u64) -> Result<()> {
    report.text("Beyond the paper, one run each. The best ring is the fastest of its six forms in that case.");
    let mut table = Table::new(["Repair time", ">hdfs", ">best ring", ">load-aware", ">lower bound"]);
    for variation in &VARIATIONS {
        if let [hdfs, rings @ .., load_aware] = &compare(seed, 1, |scheme| variation.under(scheme))?[..] {
            let best_ring = rings.iter().map(|ring| ring.seconds).fold(f64::INFINITY, f64::min);
            let times = [best_ring, load_aware.seconds, hdfs.lower_bound_seconds];
            let first = [variation.name.to_owned(), format!("{:.0} s", hdfs.seconds)];
            table.row(first.into_iter().chain(times.map(|seconds| against(seconds, hdfs.seconds))));
        }
    }
    report.table(table);
    let mut untold = SCHEMES[SCHEMES.len() - 1].on(SHAPES[2])?;
    untold.settings.repair.rack_bandwidth = None;
    report.text(format!(
        "On {} the link between the racks is full for as long as blocks are at risk. load-aware is told its speed \
         (repair.rack_bandwidth) and gives the idle disks other work; if it is not told, it takes {:.0} s there.",
        SHAPES[2],
        simulate(&untold, seed, 1)?.seconds
    ));
    Ok(())
}
