//! The experiment of Thu, Nwe and Aye, *Dynamic Replication Management Scheme for Hadoop Distributed
//! File System*: its Figure 5, written as an audit log and replayed, against its Figure 8.

use rdfs_core::{Result, Settings};

use super::{FIXED_REPLICATION, Replay, Row, Storage};
use crate::audit::AuditLog;
use crate::{Plot, Report, Table};

/// For each of 15 files, its reads in five windows (Figure 5) and its replicas in them (Figure 8).
const FIGURES: [([usize; 5], [u8; 5]); 15] = [
    ([100, 200, 300, 51, 200], [3, 3, 3, 2, 3]),
    ([150, 100, 50, 100, 300], [3, 3, 2, 3, 3]),
    ([200, 400, 400, 800, 100], [3, 4, 4, 4, 3]),
    ([100, 28, 100, 31, 50], [3, 2, 3, 2, 2]),
    ([700, 180, 500, 600, 200], [4, 3, 4, 4, 3]),
    ([400, 54, 300, 200, 24], [3, 2, 3, 3, 2]),
    ([50, 800, 100, 300, 430], [2, 4, 3, 3, 4]),
    ([300, 100, 23, 18, 200], [3, 3, 2, 2, 3]),
    ([1000, 100, 900, 110, 800], [4, 3, 4, 3, 4]),
    ([8, 400, 7, 800, 9], [2, 4, 1, 4, 2]),
    ([88, 200, 110, 700, 469], [3, 3, 3, 4, 4]),
    ([23, 40, 87, 100, 243], [2, 2, 3, 3, 3]),
    ([500, 390, 22, 23, 46], [4, 4, 2, 2, 2]),
    ([200, 30, 47, 2, 432], [3, 2, 2, 1, 4]),
    ([800, 11, 46, 22, 300], [4, 2, 2, 2, 3]),
];

/// A read, this many milliseconds into a day.
pub(super) fn audit_line(millis: u64, path: &str) -> String {
    let (hour, minute, second) = (millis / 3_600_000, millis / 60_000 % 60, millis / 1000 % 60);
    format!(
        "2016-12-10 {hour:02}:{minute:02}:{second:02},{:03} INFO FSNamesystem.audit: allowed=true\tugi=reader\t\
         ip=/127.0.0.1\tcmd=open\tsrc={path}\tdst=null\tperm=null\tproto=rpc\n",
        millis % 1000
    )
}

/// Each window's rows, in the order of the figures' files.
fn replay(floor: &str) -> Result<(Vec<Vec<Row>>, Storage)> {
    let mut log = String::new();
    for window in 0..5 {
        for (file, (reads, _)) in (1..).zip(FIGURES) {
            log += &audit_line(window as u64 * 10_000, &format!("/file{file:02}")).repeat(reads[window]);
        }
    }
    let settings = Settings::from_pairs([("popularity.min_replication", floor)])?.popularity;
    let mut replay = Replay::new(AuditLog::open(log.as_bytes())?, &settings)?;
    let windows = std::iter::from_fn(|| replay.next_window().transpose()).collect::<Result<_>>()?;
    Ok((windows, replay.storage()))
}

/// The cells, as file and window, in which the replay differs from Figure 8.
fn differences(windows: &[Vec<Row>]) -> Vec<(usize, usize)> {
    let cells = (0..FIGURES.len()).flat_map(|file| (0..5).map(move |window| (file, window)));
    let differs = |&(file, window): &(usize, usize)| windows[window][file].replication != FIGURES[file].1[window];
    cells.filter(differs).map(|(file, window)| (file + 1, window)).collect()
}

/// The paper's tables and figures, with ours beside them. Nothing in them is random.
pub fn paper(_seed: u64) -> Result<Report> {
    let mut report =
        Report::new("Thu et al., Dynamic Replication Management Scheme for Hadoop Distributed File System");
    let (windows, storage) = replay("1")?;
    let differences = differences(&windows);
    report.text(format!(
        "The paper's Figure 5, replayed as an audit log with a floor of 1. Each cell is reads → replicas, and {} of the \
         75 agree with its Figure 8. In the others, 390 or 400 reads give a popularity just under 0.6, which the paper \
         rounds up there, though not for file 6 in window 0.",
        75 - differences.len()
    ));
    let mut table =
        Table::new([">File".to_owned()].into_iter().chain((0..5).map(|window| format!(">Window {window}"))));
    for (file, (_, theirs)) in FIGURES.iter().enumerate() {
        let cell = |(rows, &theirs): (&Vec<Row>, &u8)| {
            let Row { accesses, replication, .. } = rows[file];
            let note = if replication == theirs { String::new() } else { format!("(paper: {theirs}) ") };
            format!("{note}{accesses} → {replication}")
        };
        table.row([(file + 1).to_string()].into_iter().chain(windows.iter().zip(theirs).map(cell)));
    }
    report.table(table);

    let total = |replicas: &dyn Fn(usize, usize) -> u8| {
        (0..5).map(|window| (0..FIGURES.len()).map(|file| f64::from(replicas(file, window))).sum()).collect()
    };
    let totals = [
        ("fixed 3", total(&|_, _| FIXED_REPLICATION)),
        ("the paper", total(&|file, window| FIGURES[file].1[window])),
        ("the formula", total(&|file, window| windows[window][file].replication)),
    ];
    let groups = ["window 0", "window 1", "window 2", "window 3", "window 4"];
    report.plot(Plot::bars("popularity-replicas", "Replicas of the 15 files", "replicas", &groups, &totals)?);

    let flaps = |file: usize| {
        let history = windows.iter().map(|rows| rows[file].replication);
        history
            .clone()
            .zip([FIXED_REPLICATION].into_iter().chain(history))
            .filter(|(now, before)| now != before)
            .count()
    };
    let (_, kept) = replay("2")?;
    report.text(format!(
        "The formula alone keeps {:.2} replicas a file and changes a file's replication {} times. With its floor of 2 \
         and its damping, rdfs keeps {:.2} and makes {} changes: five windows are too few for most files to cool.",
        storage.formula_mean,
        (0..FIGURES.len()).map(flaps).sum::<usize>(),
        kept.kept_mean,
        kept.changes
    ));
    Ok(report)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn figure_5_gives_figure_8_but_for_the_four_cells_that_the_paper_rounds_up() {
        assert_eq!(differences(&replay("1").unwrap().0), [(3, 1), (3, 2), (10, 1), (13, 1)]);
        assert!(paper(1).unwrap().markdown().contains("71 of the 75"));
    }
}
