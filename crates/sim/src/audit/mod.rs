//! Reads the audit log of rdfs or of HDFS, however it was saved, in bounded memory.

mod entry;
mod lines;
#[cfg(test)]
mod tests;

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::{fmt, io};

use rdfs_core::{Error, Result, Timestamp};

use self::entry::Entry;
use self::lines::Lines;

/// How many bytes of reads are held back, to put lines that are out of order in their place: about
/// 30,000 reads with ordinary paths.
const REORDER_BYTES: usize = 3 << 20;

/// One permitted `open`.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Read {
    /// When, by the log's clock.
    pub time: Timestamp,
    /// The file.
    pub path: String,
}

impl Read {
    fn bytes(&self) -> usize {
        size_of::<Self>() + self.path.len()
    }
}

/// What became of a log's lines. Empty lines are not counted.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Tally {
    /// Reads that count.
    pub reads: u64,
    /// Audit lines of commands other than `open`.
    pub other_commands: u64,
    /// Audit lines with `allowed=false`.
    pub denied: u64,
    /// Lines of other loggers, and damaged or cut ones.
    pub not_audit: u64,
    /// Reads that came too far out of order to count.
    pub late: u64,
    /// Of the reads, those on lines that are not UTF-8. Such a byte stands in a path as `\xE9`.
    pub not_utf8: u64,
}

impl Tally {
    /// The lines that are not reads that count.
    pub fn skipped(&self) -> u64 {
        self.other_commands + self.denied + self.not_audit + self.late
    }
}

impl fmt::Display for Tally {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let plural = |count| if count == 1 { "" } else { "s" };
        let skipped = self.skipped();
        write!(f, "{} read{}, {skipped} line{} skipped", self.reads, plural(self.reads), plural(skipped))?;
        let causes = [
            (self.other_commands, "not a read"),
            (self.denied, "denied"),
            (self.not_audit, "not a whole audit line"),
            (self.late, "too far out of order"),
        ];
        let causes: Vec<_> =
            causes.iter().filter(|(count, _)| *count > 0).map(|(n, why)| format!("{n} {why}")).collect();
        if causes.is_empty() { Ok(()) } else { write!(f, " ({})", causes.join(", ")) }
    }
}

/// The reads of an audit log, in order of time unless a line is very far from its place.
pub struct AuditLog<'a> {
    lines: Lines<'a>,
    held: BinaryHeap<Reverse<Read>>,
    held_bytes: usize,
    /// How the last read's line ended, which tells a cut last line from one that only lacks its line end.
    usual_tail: String,
    tally: Tally,
}

impl<'a> AuditLog<'a> {
    /// Reads as far as the first reads. Fails if the input holds no audit line at all.
    pub fn open(input: impl io::Read + 'a) -> Result<Self> {
        let (lines, usual_tail) = (Lines::new(input)?, "null".to_owned());
        let mut log = Self { lines, held: BinaryHeap::new(), held_bytes: 0, usual_tail, tally: Tally::default() };
        log.fill()?;
        if log.tally.reads + log.tally.other_commands + log.tally.denied == 0 {
            return Err(Error::invalid(format!(
                "it has no audit line among its {} lines (one reads: 2016-12-10 11:11:59,693 INFO \
                 FSNamesystem.audit: allowed=true ugi=… ip=… cmd=open src=/a dst=null perm=null)",
                log.tally.not_audit
            )));
        }
        Ok(log)
    }

    fn fill(&mut self) -> Result<()> {
        while self.held_bytes < REORDER_BYTES
            && let Some(line) = self.lines.next()?
        {
            let is_cut = |tail: &str| !line.ended && tail != self.usual_tail && self.usual_tail.starts_with(tail);
            match Entry::parse(line.text).filter(|entry| !is_cut(entry.tail)) {
                None => self.tally.not_audit += 1,
                Some(Entry { allowed: false, .. }) => self.tally.denied += 1,
                Some(Entry { command: "open", time, source, tail, .. }) if source.starts_with('/') => {
                    tail.clone_into(&mut self.usual_tail);
                    let read = Read { time, path: entry::unescape(source) };
                    self.tally.reads += 1;
                    self.tally.not_utf8 += u64::from(!line.is_utf8);
                    self.held_bytes += read.bytes();
                    self.held.push(Reverse(read));
                }
                Some(_) => self.tally.other_commands += 1,
            }
        }
        Ok(())
    }

    /// The earliest read that has not been returned yet.
    pub fn next_read(&mut self) -> Result<Option<Read>> {
        self.fill()?;
        let read = self.held.pop().map(|Reverse(read)| read);
        self.held_bytes -= read.as_ref().map_or(0, Read::bytes);
        Ok(read)
    }

    /// Counts a read that was returned as skipped after all, because its window had closed.
    pub(crate) fn discount_late(&mut self) {
        self.tally.reads -= 1;
        self.tally.late += 1;
    }

    /// The lines so far.
    pub fn tally(&self) -> Tally {
        self.tally
    }
}
