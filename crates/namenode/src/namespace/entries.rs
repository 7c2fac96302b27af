//! A directory's entries, in order of name.
//!
//! They are kept in sorted runs of a few hundred, so that a change to a directory of millions moves
//! little memory, and a clone shares the runs.

use std::sync::Arc;

use compact_str::CompactString;
use rdfs_core::InodeId;

const MAX_RUN: usize = 256;

type Entry = (CompactString, InodeId);

/// No run is empty.
#[derive(Debug, Clone, Default)]
pub struct Entries {
    runs: Vec<Arc<Vec<Entry>>>,
    len: u64,
}

impl Entries {
    pub fn len(&self) -> u64 {
        self.len
    }

    /// The run that `name` belongs in, and where in it the name is or would go.
    fn search(&self, name: &str) -> (usize, Result<usize, usize>) {
        let run = self.runs.partition_point(|run| run[0].0.as_str() <= name).saturating_sub(1);
        let entries = self.runs.get(run).map_or(&[][..], |run| run);
        (run, entries.binary_search_by(|(other, _)| other.as_str().cmp(name)))
    }

    pub fn get(&self, name: &str) -> Option<InodeId> {
        let (run, position) = self.search(name);
        Some(self.runs.get(run)?[position.ok()?].1)
    }

    /// Adds an entry whose name is not taken.
    pub fn insert(&mut self, name: &str, inode: InodeId) {
        let (run, Ok(position) | Err(position)) = match self.runs.last() {
            // A snapshot gives its names in order, so loading one needs no search.
            Some(last) if last[last.len() - 1].0.as_str() < name => (self.runs.len() - 1, Err(last.len())),
            _ => self.search(name),
        };
        if self.runs.is_empty() {
            self.runs = vec![Arc::default()];
        }
        let entries = Arc::make_mut(&mut self.runs[run]);
        if entries.len() == entries.capacity() {
            // Doubling would leave a quarter of the namespace's names' memory unused.
            entries.reserve_exact(1 + entries.len() / 8);
        }
        entries.insert(position, (name.into(), inode));
        if entries.len() > MAX_RUN {
            let upper = entries.split_off(MAX_RUN / 2);
            entries.shrink_to_fit();
            self.runs.insert(run + 1, Arc::new(upper));
        }
        self.len += 1;
    }

    pub fn remove(&mut self, name: &str) -> Option<InodeId> {
        let (run, position) = self.search(name);
        Some(self.remove_at(run, position.ok()?))
    }

    /// Removes the last entry.
    pub fn pop(&mut self) -> Option<InodeId> {
        let position = self.runs.last()?.len() - 1;
        Some(self.remove_at(self.runs.len() - 1, position))
    }

    fn remove_at(&mut self, run: usize, position: usize) -> InodeId {
        let entries = Arc::make_mut(&mut self.runs[run]);
        let (_, inode) = entries.remove(position);
        if entries.is_empty() {
            self.runs.remove(run);
        } else if entries.len() * 2 < entries.capacity() {
            entries.shrink_to_fit();
        }
        self.len -= 1;
        inode
    }

    fn runs_after(&self, name: &str) -> impl Iterator<Item = &[Entry]> + use<'_> {
        let (run, position) = self.search(name);
        let skipped = position.map_or_else(|position| position, |position| position + 1);
        self.runs.iter().skip(run).enumerate().map(move |(nth, run)| &run[if nth == 0 { skipped } else { 0 }..])
    }

    /// The entries whose names come after `name`; all of them for the empty name.
    pub fn after(&self, name: &str) -> impl Iterator<Item = (&str, InodeId)> + use<'_> {
        self.runs_after(name).flatten().map(|(name, inode)| (name.as_str(), *inode))
    }

    pub fn count_after(&self, name: &str) -> u64 {
        self.runs_after(name).map(|run| run.len() as u64).sum()
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;
    use std::ops::Bound;

    use rand::{RngExt, SeedableRng};

    use super::*;

    #[test]
    fn it_behaves_as_a_sorted_map() {
        let mut rng = rdfs_policy::Rng::seed_from_u64(1);
        let (mut entries, mut model) = (Entries::default(), BTreeMap::<String, InodeId>::new());
        for step in 0..20_000 {
            let name = rng.random_range(0..3000u32).to_string();
            assert_eq!(entries.get(&name), model.get(&name).copied());
            if step % 200 == 0 {
                let after = model.range::<String, _>((Bound::Excluded(&name), Bound::Unbounded));
                assert_eq!(entries.count_after(&name), after.clone().count() as u64);
                assert!(entries.after(&name).eq(after.map(|(name, id)| (name.as_str(), *id))));
            }
            if step > 16_000 {
                assert_eq!(entries.pop(), model.pop_last().map(|(_, id)| id));
            } else if let Some(id) = model.remove(&name) {
                assert_eq!(entries.remove(&name), Some(id));
            } else {
                entries.insert(&name, InodeId(step));
                model.insert(name, InodeId(step));
            }
            assert_eq!(entries.len(), model.len() as u64);
        }
    }

    #[test]
    fn names_that_come_in_order_are_all_found() {
        let names: Vec<_> = (0..4 * MAX_RUN as u64).map(|id| (format!("{id:04}"), InodeId(id))).collect();
        let mut entries = Entries::default();
        names.iter().for_each(|(name, id)| entries.insert(name, *id));
        assert!(names.iter().all(|(name, id)| entries.get(name) == Some(*id)));
        assert!(entries.after("").eq(names.iter().map(|(name, id)| (name.as_str(), *id))));
    }
}
