//! A compact map for ids that count up, which can be copied in an instant.
//!
//! Ids are grouped into pages. A page has a bit for each id and keeps only the values present, so
//! an entry costs little more than its value. A clone shares its pages until one side changes
//! them, which is how a snapshot is written while requests go on.

use std::sync::Arc;

use roaring::RoaringTreemap;
use rustc_hash::FxHashMap;

const WORDS: usize = 4;
const PAGE_IDS: u64 = 64 * WORDS as u64;

#[derive(Debug, Clone)]
pub struct Table<T> {
    pages: FxHashMap<u64, Arc<Page<T>>>,
    /// The pages' numbers, in order. A tree of pages would make each lookup slower as the table grows.
    numbers: RoaringTreemap,
    len: u64,
}

#[derive(Debug, Clone)]
struct Page<T> {
    present: [u64; WORDS],
    values: Vec<T>,
}

fn word_and_bit(id: u64) -> (usize, u64) {
    ((id % PAGE_IDS / 64) as usize, 1 << (id % 64))
}

impl<T> Page<T> {
    /// Where the value of `id` is, or else where it would go.
    fn position(&self, id: u64) -> Result<usize, usize> {
        let (word, bit) = word_and_bit(id);
        let earlier: u32 = self.present[..word].iter().map(|word| word.count_ones()).sum();
        let position = (earlier + (self.present[word] & (bit - 1)).count_ones()) as usize;
        if self.present[word] & bit == 0 { Err(position) } else { Ok(position) }
    }

    fn flip(&mut self, id: u64) {
        let (word, bit) = word_and_bit(id);
        self.present[word] ^= bit;
    }
}

impl<T> Default for Table<T> {
    fn default() -> Self {
        Self { pages: FxHashMap::default(), numbers: RoaringTreemap::new(), len: 0 }
    }
}

impl<T: Clone> Table<T> {
    pub fn len(&self) -> u64 {
        self.len
    }

    pub fn get(&self, id: u64) -> Option<&T> {
        let page = self.pages.get(&(id / PAGE_IDS))?;
        page.values.get(page.position(id).ok()?)
    }

    pub fn get_mut(&mut self, id: u64) -> Option<&mut T> {
        let page = self.pages.get_mut(&(id / PAGE_IDS))?;
        let position = page.position(id).ok()?;
        Arc::make_mut(page).values.get_mut(position)
    }

    pub fn insert(&mut self, id: u64, value: T) {
        let empty = || {
            self.numbers.insert(id / PAGE_IDS);
            Arc::new(Page { present: [0; WORDS], values: Vec::new() })
        };
        let page = Arc::make_mut(self.pages.entry(id / PAGE_IDS).or_insert_with(empty));
        match page.position(id) {
            Ok(position) => page.values[position] = value,
            Err(position) => {
                page.flip(id);
                page.values.insert(position, value);
                self.len += 1;
            }
        }
    }

    pub fn remove(&mut self, id: u64) -> Option<T> {
        let shared = self.pages.get_mut(&(id / PAGE_IDS))?;
        let position = shared.position(id).ok()?;
        let page = Arc::make_mut(shared);
        page.flip(id);
        let value = page.values.remove(position);
        if page.values.is_empty() {
            self.pages.remove(&(id / PAGE_IDS));
            self.numbers.remove(id / PAGE_IDS);
        } else if page.values.len() * 2 < page.values.capacity() {
            page.values.shrink_to_fit();
        }
        self.len -= 1;
        Some(value)
    }

    /// The entries from `first` on, in order of id.
    pub fn iter_from(&self, first: u64) -> impl Iterator<Item = (u64, &T)> {
        let mut numbers = self.numbers.iter();
        numbers.advance_to(first / PAGE_IDS);
        let pages = numbers.filter_map(|number| Some((number, self.pages.get(&number)?)));
        let entries = pages.flat_map(|(number, page)| {
            let ids = (0..PAGE_IDS).map(move |slot| number * PAGE_IDS + slot).filter(|id| {
                let (word, bit) = word_and_bit(*id);
                page.present[word] & bit != 0
            });
            ids.zip(&page.values)
        });
        entries.skip_while(move |(id, _)| *id < first)
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use rand::{RngExt, SeedableRng};

    use super::*;

    #[test]
    fn it_behaves_as_a_map_and_a_clone_stays_as_it_was() {
        let mut rng = rdfs_policy::Rng::seed_from_u64(1);
        let (mut table, mut model) = (Table::default(), BTreeMap::new());
        let mut frozen = (table.clone(), model.clone());
        for step in 0..20_000u32 {
            let id = rng.random_range(0..1000u64).wrapping_sub(100);
            if rng.random_bool(if step % 4000 < 2000 { 0.8 } else { 0.05 }) {
                table.insert(id, step);
                model.insert(id, step);
            } else {
                assert_eq!(table.remove(id), model.remove(&id));
            }
            assert_eq!((table.get(id), table.len()), (model.get(&id), model.len() as u64));
            if step % 500 == 0 {
                assert!(frozen.0.iter_from(id).eq(frozen.1.range(id..).map(|(id, value)| (*id, value))));
                frozen = (table.clone(), model.clone());
            }
        }
    }
}
