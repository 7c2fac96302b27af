//! A cluster's report in words, for the screen and for plain lines alike.

use std::collections::BTreeMap;

use rdfs_core::{ByteSize, Escaped, NodeState};
use rdfs_proto::v1::{ClusterReport, DataNodeReport, RepairReport};

use crate::shell;

pub fn name(node: &DataNodeReport) -> &str {
    node.node.as_ref().map_or("", |info| &info.name)
}

/// Puts `dn2` before `dn10`.
fn natural(name: &str) -> (&str, usize, &str) {
    (name.trim_end_matches(|c: char| c.is_ascii_digit()), name.len(), name)
}

/// Each rack with its nodes, in order of name.
pub fn racks(report: &ClusterReport) -> Vec<(&str, Vec<&DataNodeReport>)> {
    let mut racks: BTreeMap<_, Vec<_>> = BTreeMap::new();
    for node in &report.datanodes {
        racks.entry(natural(node.node.as_ref().map_or("", |info| &info.rack))).or_default().push(node);
    }
    racks.values_mut().for_each(|nodes| nodes.sort_by(|a, b| natural(name(a)).cmp(&natural(name(b)))));
    racks.into_iter().map(|((.., rack), nodes)| (rack, nodes)).collect()
}

pub fn is_live(node: &DataNodeReport) -> bool {
    node.state == NodeState::Live.name()
}

/// `3/4 live`.
pub fn live(nodes: &[&DataNodeReport]) -> String {
    format!("{}/{} live", nodes.iter().filter(|node| is_live(node)).count(), nodes.len())
}

/// Whether any block waits for repair, or may turn out to.
pub fn has_work(repair: &RepairReport) -> bool {
    [repair.under_replicated, repair.misplaced, repair.unexamined, repair.copies_in_flight] != [0; 4]
}

/// The bytes to copy, less what the copies in flight have sent already.
pub fn bytes_left(repair: &RepairReport) -> u64 {
    repair.copies.iter().fold(repair.bytes_left, |left, copy| left.saturating_sub(copy.copied))
}

/// `40 MiB/s, 1.2 GiB left, about 31s`. The time assumes that the present rate lasts.
pub fn pace(repair: &RepairReport) -> String {
    let time = match (repair.bytes_per_second > 0).then(|| bytes_left(repair).div_ceil(repair.bytes_per_second)) {
        None => String::new(),
        Some(seconds @ ..60) => format!(", about {seconds}s"),
        Some(seconds @ ..3600) => format!(", about {}m {}s", seconds / 60, seconds % 60),
        Some(seconds) => format!(", about {}h {}m", seconds / 3600, seconds / 60 % 60),
    };
    format!("{}/s, {} left{time}", ByteSize(repair.bytes_per_second), ByteSize(bytes_left(repair)))
}

/// Why nothing moves, if that is so.
pub fn waiting(report: &ClusterReport) -> Option<String> {
    let held = report.repair.as_ref().map_or("", |repair| &repair.held);
    match (report.safe_mode.as_str(), held) {
        ("", "") => None,
        ("", held) => Some(format!("repair waits: {}", Escaped(held))),
        (safe_mode, _) => Some(format!("safe mode: {}", Escaped(safe_mode))),
    }
}

/// The whole report on one line.
pub fn line(report: &ClusterReport) -> String {
    let rack = |(rack, nodes): &(&str, Vec<&DataNodeReport>)| {
        let absent = nodes.iter().filter(|node| !is_live(node));
        let absent: Vec<_> = absent.map(|node| format!("{} {}", Escaped(name(node)), Escaped(&node.state))).collect();
        let absent = if absent.is_empty() { String::new() } else { format!(" ({})", absent.join(", ")) };
        format!("{} {}{absent}", Escaped(rack), live(nodes))
    };
    let racks: Vec<_> = racks(report).iter().map(rack).collect();
    let repair = report.repair.clone().unwrap_or_default();
    let mut parts = vec![
        if racks.is_empty() { "no DataNodes".to_owned() } else { racks.join(", ") },
        format!(
            "{}: {} under-replicated, {} at risk, {} missing",
            shell::count(report.blocks, "block"),
            repair.under_replicated,
            repair.at_risk,
            repair.missing
        ),
    ];
    parts.extend(has_work(&repair).then(|| format!("{} in flight, {}", repair.copies_in_flight, pace(&repair))));
    parts.extend(waiting(report));
    parts.join(" | ")
}

#[cfg(test)]
pub(super) mod tests {
    use rdfs_proto::v1::{CopyInFlight, DataNodeInfo};

    use super::*;

    pub fn repairing() -> ClusterReport {
        let node = |(name, rack, state): (&str, &str, &str)| DataNodeReport {
            node: Some(DataNodeInfo { name: name.into(), rack: rack.into(), ..Default::default() }),
            state: state.into(),
            ..Default::default()
        };
        let nodes = [("dn10", "/r2", "dead"), ("dn9", "/r2", "stale"), ("dn1\x1b[2J", "/r1", "live")];
        let copy =
            CopyInFlight { block: 7, source: "dn9".into(), target: "dn2".into(), length: 8 << 20, copied: 4 << 20 };
        let repair = RepairReport {
            under_replicated: 12,
            at_risk: 4,
            copies: vec![copy],
            copies_in_flight: 1,
            bytes_left: 94 << 20,
            bytes_per_second: 1 << 20,
            ..Default::default()
        };
        ClusterReport { datanodes: nodes.map(node).into(), blocks: 30, repair: Some(repair), ..Default::default() }
    }

    #[test]
    fn a_line_has_the_racks_the_risk_the_rate_and_the_time_left() {
        assert_eq!(
            line(&repairing()),
            "/r1 1/1 live, /r2 0/2 live (dn9 stale, dn10 dead) | 30 blocks: 12 under-replicated, 4 at risk, 0 missing \
             | 1 in flight, 1 MiB/s, 90 MiB left, about 1m 30s"
        );
    }
}
