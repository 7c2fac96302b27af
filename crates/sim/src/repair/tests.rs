use rdfs_core::{ByteSize, PolicyKind, SchedulerKind};

use super::paper::{VARIATIONS, compare};
use super::*;

fn scenario(racks: &str, settings: &[(&str, &str)]) -> Scenario {
    Scenario::new(racks.parse().unwrap(), settings).unwrap()
}

fn outcome(scenario: &Scenario) -> Outcome {
    simulate(scenario, 1, 1).unwrap()
}

#[test]
fn the_papers_order_of_schemes_holds_and_load_aware_beats_them_all() {
    for (racks, runs) in [("2x8", 3), ("2x16", 1), ("2x32", 1)] {
        let outcomes = compare(1, runs, |scheme| scheme.on(racks)).unwrap();
        let seconds: Vec<_> = outcomes.iter().map(|outcome| outcome.seconds).collect();
        let [hdfs, ring, prioritized, intra, inter, intra_inter, ring_inter, load_aware] = seconds[..] else {
            panic!()
        };
        assert!(prioritized > hdfs && hdfs > intra && intra > ring && ring > ring_inter, "{racks}: {seconds:?}");
        assert!(inter < hdfs && intra_inter < inter.min(intra), "{racks}: {seconds:?}");
        assert_eq!(outcomes[0].lower_bound_seconds, 160.0);
        assert!(load_aware <= 160.0 * 1.05 && load_aware <= hdfs * 0.75, "{racks}: {seconds:?}");
        let (ours, others) = outcomes.split_last().unwrap();
        assert!(others.iter().all(|other| ours.at_risk_seconds < other.at_risk_seconds), "{racks}: {outcomes:?}");
    }
}

#[test]
fn load_aware_wins_on_more_racks_unequal_disks_and_larger_losses() {
    for variation in &VARIATIONS {
        let outcomes = compare(1, 1, |scheme| Ok(Scenario { blocks: Some(1500), ..variation.under(scheme)? })).unwrap();
        let (ours, others) = outcomes.split_last().unwrap();
        assert!(others.iter().all(|other| ours.seconds < other.seconds), "{}: {outcomes:?}", variation.name);
    }
}

#[test]
fn one_copy_takes_as_long_as_its_narrowest_part_needs() {
    let cases = [
        ("datanode.disk_bandwidth", "6.7MB"),
        ("datanode.network_bandwidth", "6.7MB"),
        ("repair.bandwidth", "6.7MB"),
        ("repair.rack_bandwidth", "6.7MB"),
    ];
    for narrow in cases {
        // The survivor of two replicas is alone in its rack or in the lost node's, so the copy crosses.
        let scenario = Scenario { blocks: Some(1), ..scenario("2,1", &[narrow, ("block.replication", "2")]) };
        let outcome = outcome(&scenario);
        assert!((outcome.seconds - 10.0001).abs() < 1e-6 && outcome.at_risk_seconds == outcome.seconds, "{outcome:?}");
    }
}

#[test]
fn no_scheduler_beats_the_bound_or_leaves_a_copy_undone_under_any_policy() {
    for (index, policy) in PolicyKind::ALL.iter().enumerate() {
        let mut scenario = scenario(["3,2,3,2", "2x5", "6"][index % 3], &[("placement.policy", policy.name())]);
        (scenario.blocks, scenario.disks) = (Some(100), vec![ByteSize(30_000_000), ByteSize(300_000_000)]);
        for &scheduler in SchedulerKind::ALL {
            scenario.settings.repair.scheduler = scheduler;
            let outcome = outcome(&scenario);
            assert!(outcome.copies == 100.0 && outcome.seconds >= outcome.lower_bound_seconds, "{policy}: {outcome:?}");
        }
    }
}

#[test]
fn blocks_without_a_replica_are_counted_and_not_copied() {
    let outcome = outcome(&Scenario { blocks: Some(50), ..scenario("2x2", &[("block.replication", "1")]) });
    assert_eq!(outcome, Outcome { lost_blocks: 50.0, ..Outcome::default() });
}

#[test]
fn a_seed_gives_one_result() {
    let scenario = scenario("2x3", &[("repair.scheduler", "hdfs")]);
    assert_eq!(outcome(&scenario), outcome(&scenario));
    assert_ne!(outcome(&scenario), simulate(&scenario, 2, 1).unwrap());
}

#[test]
fn a_loss_that_cannot_be_simulated_is_refused_with_its_cause() {
    let losing = |name: &str| Scenario { lose: vec![name.to_owned()], ..scenario("3,1", &[]) };
    let unlimited = [("datanode.disk_bandwidth", "unlimited"), ("datanode.network_bandwidth", "unlimited")];
    let cases = [
        (losing("dn5"), "dn1 to dn4"),
        (losing("/rack1"), "two nodes that survive"),
        (scenario("2x501", &[]), "at most 1000 nodes"),
        (scenario("2x2", &unlimited), "both be unlimited"),
        (Scenario { blocks: Some(0), ..losing("dn1") }, "from 1 to"),
        (Scenario { disks: vec![ByteSize(0)], ..losing("dn1") }, "above zero"),
    ];
    for (scenario, cause) in cases {
        assert!(simulate(&scenario, 1, 1).unwrap_err().message().contains(cause), "{cause}");
    }
}
