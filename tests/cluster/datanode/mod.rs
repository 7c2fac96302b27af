//! DataNodes under damage: corrupt replicas, failed and full disks, and power cuts.

mod corruption;
mod disks;
mod extra;
mod power;
pub mod trace;

use std::path::{Path, PathBuf};

/// The data files of all replicas under `dir`.
fn data_files(dir: &Path) -> Vec<PathBuf> {
    let is_data = |name: &str| name.starts_with("blk_") && name.matches('_').count() == 4;
    let entries = walkdir::WalkDir::new(dir).sort_by_file_name().into_iter().flatten();
    entries.filter(|entry| entry.file_name().to_str().is_some_and(is_data)).map(|entry| entry.into_path()).collect()
}
