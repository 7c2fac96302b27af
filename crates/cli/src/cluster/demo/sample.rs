//! The local files that the demo stores, and the comparison with what comes back.

use std::fs::File;
use std::io::{self, BufRead, BufReader};
use std::path::{Path, PathBuf};

use anyhow::{Context as _, Result, ensure};
use walkdir::WalkDir;

/// Directories of Linux and macOS, the most fitting first.
const CANDIDATES: [&str; 4] = ["/usr/sbin", "/usr/share/zoneinfo", "/usr/share/misc", "/bin"];
/// What keeps the demo to a few seconds.
const MAX_FILES: usize = 2000;
const MAX_BYTES: u64 = 128 << 20;
const COMPARE_BYTES: usize = 256 << 10;

/// A directory of this machine that is small and readable. In an empty container, this program itself.
pub fn choose() -> Result<PathBuf> {
    match CANDIDATES.map(PathBuf::from).into_iter().find(|directory| fits(directory)) {
        Some(directory) => Ok(directory),
        None => std::env::current_exe().context("cannot find anything to store (name a PATH)"),
    }
}

fn fits(directory: &Path) -> bool {
    let size = |entry: Result<walkdir::DirEntry, walkdir::Error>| {
        let entry = entry.ok().filter(|entry| entry.file_type().is_file() || entry.file_type().is_dir())?;
        Some(File::open(entry.path()).ok()?.metadata().ok()?.len())
    };
    let entries = WalkDir::new(directory).follow_links(true).min_depth(1).into_iter().take(MAX_FILES);
    let sizes: Option<Vec<u64>> = entries.map(size).collect();
    sizes.is_some_and(|sizes| (1..MAX_FILES).contains(&sizes.len()) && sizes.iter().sum::<u64>() <= MAX_BYTES)
}

/// Checks that every file of `original` is in `copy` with the same bytes, and counts them.
pub fn compare(original: &Path, copy: &Path) -> Result<u64> {
    let mut files = 0;
    // Dangling links and loops hold no bytes.
    for entry in WalkDir::new(original).follow_links(true).into_iter().flatten() {
        if entry.file_type().is_file() {
            let twin: PathBuf = copy.iter().chain(entry.path().strip_prefix(original)?).collect();
            let same = same_bytes(entry.path(), &twin).with_context(|| format!("cannot compare {:?}", entry.path()))?;
            ensure!(same, "{:?} came back different, or has changed meanwhile", entry.path());
            files += 1;
        }
    }
    Ok(files)
}

fn same_bytes(left: &Path, right: &Path) -> io::Result<bool> {
    let open = |path| File::open(path).map(|file| BufReader::with_capacity(COMPARE_BYTES, file));
    let (mut left, mut right) = (open(left)?, open(right)?);
    loop {
        let (a, b) = (left.fill_buf()?, right.fill_buf()?);
        let length = a.len().min(b.len());
        if length == 0 || a[..length] != b[..length] {
            return Ok(a.is_empty() && b.is_empty());
        }
        left.consume(length);
        right.consume(length);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_changed_shorter_longer_or_absent_file_fails_the_comparison() {
        let [original, copy] = [(); 2].map(|()| tempfile::tempdir().unwrap());
        let bytes = vec![7; COMPARE_BYTES + 1];
        std::fs::write(original.path().join("f"), &bytes).unwrap();
        assert!(compare(original.path(), copy.path()).is_err());
        for wrong in [bytes[1..].to_vec(), [&bytes[1..], &[8]].concat(), [&bytes[..], &[7]].concat()] {
            std::fs::write(copy.path().join("f"), wrong).unwrap();
            assert!(compare(original.path(), copy.path()).is_err());
        }
        std::fs::write(copy.path().join("f"), &bytes).unwrap();
        assert_eq!(compare(original.path(), copy.path()).unwrap(), 1);
        assert_eq!(compare(&original.path().join("f"), &copy.path().join("f")).unwrap(), 1);
    }
}
