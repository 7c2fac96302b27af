//! Times the mounted file system that holds the working directory, as `HdfsBench.java` times HDFS.
//!
//! Each line of stdin asks for one round: `large|small|meta FILES BYTES THREADS BLOCK_BYTES`. The answer is one
//! line of JSON, and an empty object comes first to say that it is ready. With the argument `sync`, each file that
//! has bytes is synced before it is closed.

mod pattern;

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::os::unix::fs::FileExt;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Instant;

use pattern::{MIB, Pattern};

const RANDOM_READ_BYTES: u64 = 64 << 10;
const RANDOM_READS: usize = 2000;

struct Round<'a> {
    pattern: &'a Pattern,
    directory: String,
    sync: bool,
    files: u64,
    size: u64,
    threads: u64,
}

impl Round<'_> {
    fn path(&self, file: u64) -> String {
        format!("{}/f{file}", self.directory)
    }

    /// Runs `task` once for each file, on all threads, and returns the files done a second.
    fn rate(&self, task: impl Fn(u64) -> io::Result<()> + Sync) -> io::Result<f64> {
        let (next, started) = (AtomicU64::new(0), Instant::now());
        let take = || Some(next.fetch_add(1, Ordering::Relaxed)).filter(|file| *file < self.files);
        std::thread::scope(|scope| {
            let work = || std::iter::from_fn(take).try_for_each(&task);
            let workers: Vec<_> = (0..self.threads).map(|_| scope.spawn(work)).collect();
            workers.into_iter().try_for_each(|worker| worker.join().expect("a worker panicked"))
        })?;
        Ok(self.files as f64 / started.elapsed().as_secs_f64())
    }

    fn write(&self, file: u64) -> io::Result<()> {
        let mut output = File::create_new(self.path(file))?;
        for offset in (0..self.size).step_by(MIB) {
            output.write_all(self.pattern.at(offset, self.size - offset))?;
        }
        if self.sync && self.size > 0 { output.sync_all() } else { Ok(()) }
    }

    fn read(&self, file: u64) -> io::Result<()> {
        let (mut input, mut buffer) = (File::open(self.path(file))?, vec![0; MIB.min(self.size as usize)]);
        for offset in (0..self.size).step_by(MIB) {
            let piece = &mut buffer[..MIB.min((self.size - offset) as usize)];
            input.read_exact(piece)?;
            self.pattern.verify(offset, piece)?;
        }
        Ok(())
    }

    /// The milliseconds that each read took, in order.
    fn read_at_random(&self) -> io::Result<Vec<f64>> {
        let (input, mut buffer) = (File::open(self.path(0))?, vec![0; RANDOM_READ_BYTES as usize]);
        let mut millis = Vec::new();
        for number in pattern::random_numbers().take(RANDOM_READS) {
            let (offset, started) = (number % (self.size / RANDOM_READ_BYTES) * RANDOM_READ_BYTES, Instant::now());
            input.read_exact_at(&mut buffer, offset)?;
            millis.push(started.elapsed().as_secs_f64() * 1e3);
            self.pattern.verify(offset, &buffer)?;
        }
        millis.sort_by(f64::total_cmp);
        Ok(millis)
    }

    fn measure(&self, workload: &str) -> io::Result<Vec<(&'static str, f64)>> {
        let writes = self.rate(|file| self.write(file))?;
        Ok(match workload {
            "large" => {
                let (reads, mib) = (self.rate(|file| self.read(file))?, self.size as f64 / MIB as f64);
                let millis = self.read_at_random()?;
                vec![
                    ("write_mib_per_s", writes * mib),
                    ("read_mib_per_s", reads * mib),
                    ("random_read_p50_ms", millis[RANDOM_READS / 2]),
                    ("random_read_p99_ms", millis[RANDOM_READS * 99 / 100]),
                ]
            }
            "small" => vec![("small_writes_per_s", writes), ("small_reads_per_s", self.rate(|file| self.read(file))?)],
            _ => vec![
                ("creates_per_s", writes),
                ("stats_per_s", self.rate(|file| fs::metadata(self.path(file)).map(drop))?),
                ("renames_per_s", self.rate(|file| fs::rename(self.path(file), self.path(self.files + file)))?),
                ("deletes_per_s", self.rate(|file| fs::remove_file(self.path(self.files + file)))?),
            ],
        })
    }
}

fn main() -> io::Result<()> {
    let (pattern, sync) = (Pattern::new(), std::env::args().any(|argument| argument == "sync"));
    println!("{{}}");
    for (number, line) in io::stdin().lines().enumerate() {
        let line = line?;
        let (workload, [files, size, threads, _]) = pattern::parse_request(&line)?;
        let round = Round { pattern: &pattern, directory: format!("bench-{number}"), sync, files, size, threads };
        fs::create_dir(&round.directory)?;
        let measures = round.measure(workload)?;
        fs::remove_dir_all(&round.directory)?;
        pattern::answer(&measures);
    }
    Ok(())
}
