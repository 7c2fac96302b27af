use std::time::Duration;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

const FILE: InodeId = InodeId(1);

fn settings(floor: u32, ceiling: u32) -> PopularitySettings {
    let mut settings = PopularitySettings::default();
    (settings.min_replication, settings.max_replication) = (floor, ceiling);
    settings
}

fn automatic(replication: u8) -> Option<FileState> {
    Some(FileState { replication, set_by_hand: false })
}

/// The replication after each window, of a file that starts with three replicas.
fn history(settings: &PopularitySettings, windows: &[u64]) -> Vec<u8> {
    let mut popularity = Popularity::new(settings);
    let mut replication = 3;
    let close = |&reads: &u64| {
        (0..reads).for_each(|_| popularity.record(FILE, "/a"));
        if let [(_, to)] = popularity.close_window(|_| automatic(replication))[..] {
            replication = to;
        }
        replication
    };
    windows.iter().map(close).collect()
}

#[test]
fn the_formula_gives_the_papers_worked_values() {
    let formula = Formula::new(&settings(1, 5));
    for (reads, popularity) in [(20, 0.2996), (40, 0.3688), (200, 0.5298), (400, 0.5991), (2200, 0.7696)] {
        assert!((formula.popularity(reads) - popularity).abs() < 1e-4, "{reads}");
    }
    let edges = [0, 1, 7, 8, 54, 55, 403, 404, 2980, 2981, u64::MAX];
    assert_eq!(edges.map(|reads| formula.replication(reads)), [1, 1, 1, 2, 2, 3, 3, 4, 4, 5, 5]);
}

#[test]
fn a_rate_means_the_same_in_any_window() {
    let mut short = settings(1, 5);
    short.window = Duration::from_secs(1);
    assert_eq!(Formula::new(&short).popularity(50), Formula::new(&settings(1, 5)).popularity(500));
}

#[test]
fn a_file_rises_at_once_and_falls_to_the_floor_after_three_cold_windows() {
    assert_eq!(history(&settings(2, 5), &[3000, 0, 0, 0, 0]), [5, 5, 5, 2, 2]);
    assert_eq!(history(&settings(2, 5), &[3000, 0, 100, 0, 0, 0, 0]), [5, 5, 5, 3, 3, 3, 2]);
}

#[test]
fn reads_at_the_edge_of_a_band_do_not_flap() {
    assert_eq!(history(&settings(2, 5), &[410, 390, 380, 400, 370, 410, 390]), [4; 7]);
    assert_eq!(history(&settings(2, 5), &[500, 0, 0, 500, 0, 0, 500]), [4; 7]);
}

#[test]
fn replication_set_by_hand_is_left_alone() {
    let mut popularity = Popularity::new(&settings(2, 5));
    (0..5000).for_each(|_| popularity.record(FILE, "/a"));
    assert_eq!(popularity.close_window(|_| Some(FileState { replication: 1, set_by_hand: true })), []);
    assert_eq!((popularity.hot()[0].wanted, popularity.hot()[0].decision), (5, Decision::SetByHand));
    assert_eq!(popularity.followed(), 0);
}

#[test]
fn a_watched_file_cools_down_without_a_read_and_a_deleted_one_is_forgotten() {
    let mut popularity = Popularity::new(&settings(2, 5));
    popularity.watch(FILE, "/a");
    popularity.watch(InodeId(2), "/gone");
    let changes = [(); 3].map(|()| popularity.close_window(|file| automatic(5).filter(|_| file == FILE)));
    assert_eq!(changes, [vec![], vec![], vec![(FILE, 2)]]);
    popularity.close_window(|_| automatic(2));
    assert_eq!(popularity.followed(), 0);
}

#[test]
fn a_scan_neither_hides_a_hot_file_nor_fills_memory() {
    let mut popularity = Popularity::new(&settings(2, 5));
    let mut cold = 100..;
    for hot in (0..8).map(InodeId) {
        for (index, file) in cold.by_ref().take(49_000).enumerate() {
            popularity.record(InodeId(file), "/cold");
            if index % 100 == 0 {
                popularity.record(hot, "/hot");
            }
        }
        // Nothing is ever lowered here, so the files that wait for it pile up.
        assert!(popularity.close_window(|_| automatic(3)).contains(&(hot, 4)));
        assert_eq!((popularity.hot().len(), popularity.hot()[0].path.as_str()), (MAX_HOT, "/hot"));
        assert!(popularity.followed() <= MAX_FOLLOWED / 2 + 8);
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn a_file_never_has_less_than_its_last_three_windows_called_for(
        windows in prop::collection::vec((0..9u32).prop_map(|power| 3u64.pow(power) - 1), 1..20),
        floor in 1..=3u32,
        ceiling in 3..=6u32,
    ) {
        let settings = settings(floor, ceiling);
        for (index, replication) in history(&settings, &windows).into_iter().enumerate() {
            let busiest = windows[index.saturating_sub(2)..=index].iter().max().unwrap();
            prop_assert!(replication >= Formula::new(&settings).replication(*busiest));
            prop_assert!((floor..=ceiling).contains(&replication.into()));
        }
    }
}
