use super::*;

/// A log of `(millisecond, path, reads)`.
fn log<P: AsRef<str>>(reads: impl IntoIterator<Item = (u64, P, usize)>) -> String {
    reads.into_iter().map(|(millis, path, count)| paper::audit_line(millis, path.as_ref()).repeat(count)).collect()
}

/// Window, path, reads and replication.
type Cell = (u64, String, u64, u8);

fn replay(log: &str) -> (Vec<Cell>, Storage, Tally) {
    let mut replay = Replay::new(AuditLog::open(log.as_bytes()).unwrap(), &PopularitySettings::default()).unwrap();
    let rows = std::iter::from_fn(|| replay.next_window().unwrap()).flatten();
    let rows = rows.map(|row| (row.window, row.path, row.accesses, row.replication)).collect();
    (rows, replay.storage(), replay.tally())
}

#[test]
fn windows_count_from_the_earliest_read_whatever_the_order_of_lines() {
    let (rows, ..) = replay(&log([(13_000, "/b", 1), (3_400, "/b", 60), (12_999, "/a", 1), (43_000, "/a", 2)]));
    let row = |window, path: &str, reads, replicas| (window, path.to_owned(), reads, replicas);
    assert_eq!(rows, [row(0, "/a", 1, 2), row(0, "/b", 60, 3), row(1, "/b", 1, 2), row(4, "/a", 2, 2)]);
}

#[test]
fn a_file_cools_through_windows_without_reads() {
    let (_, storage, _) = replay(&log([(0, "/a", 500), (90_000, "/a", 1)]));
    // Four replicas for the hot window and two cool ones, then two for seven windows.
    assert_eq!((storage.windows, storage.kept_mean, storage.changes, storage.final_replicas), (10, 2.6, 2, 2));
    assert_eq!((storage.formula_mean, storage.sampled), (3.0, false));
}

#[test]
fn a_read_from_a_closed_window_is_skipped() {
    let long = "/p".repeat(2000);
    let (rows, _, tally) = replay(&log([(0, "/a", 1), (20_000, &long, 1000), (1, "/a", 1)]));
    assert_eq!((rows.len(), rows[0].2, tally.late, tally.reads), (2, 1, 1, 1001));
}

#[test]
fn very_many_files_are_sampled() {
    let (rows, storage, _) = replay(&log((0..40_000).map(|file| (file * 10, format!("/{file}"), 1))));
    assert_eq!(rows.len(), 40_000);
    assert!(storage.sampled && storage.files.abs_diff(40_000) < 2000, "{storage:?}");
    assert!((2.0..2.2).contains(&storage.kept_mean), "{storage:?}");
}
