//! Algorithms 2 to 4 of the partition paper.

use rand::seq::SliceRandom;
use rdfs_core::{Error, Result};

use super::{Section, Sections};
use crate::{NodeId, Rng, Topology};

/// The three nodes of each of `blocks` blocks, exactly as the paper lays them out: the two that
/// share a rack, then the third.
///
/// Fails on the clusters where the paper's algorithm has no answer or never ends.
pub fn plan(topology: &Topology, blocks: usize, rng: &mut Rng) -> Result<Vec<[NodeId; 3]>> {
    let sections = Sections::new(topology);
    let refuse = |why| Error::invalid(format!("the partition paper's algorithm fails on these racks: {why}"));
    if sections.members(Section::One).is_empty() {
        return Err(refuse("none has two nodes"));
    }
    let pairs = place_pairs(topology, sections.members(Section::One), blocks, rng);
    let thirds =
        place_thirds(topology, &sections, &pairs).ok_or_else(|| refuse("some blocks find no node in a second rack"))?;
    Ok(pairs.iter().zip(thirds).map(|(&[first, second], third)| [first, second, third]).collect())
}

/// Algorithms 2 and 3: fills the table line by line, and shuffles each rack's part of each line.
fn place_pairs(topology: &Topology, section: &[NodeId], blocks: usize, rng: &mut Rng) -> Vec<[NodeId; 2]> {
    let mut line = section.to_vec();
    let mut pairs = Vec::new();
    while pairs.len() < blocks {
        line.chunk_by_mut(|&a, &b| topology.rack_of(a) == topology.rack_of(b)).for_each(|rack| rack.shuffle(rng));
        pairs.extend(line.as_chunks().0.iter().take(blocks - pairs.len()));
    }
    pairs
}

/// Algorithm 4: section 2 takes its share from the blocks of other racks, and section 3 the rest.
fn place_thirds(topology: &Topology, sections: &Sections, pairs: &[[NodeId; 2]]) -> Option<Vec<NodeId>> {
    let (second, third) = (sections.members(Section::Two), sections.members(Section::Three));
    let (blocks, nodes) = (pairs.len(), second.len() + third.len());
    // Equation 4.
    let share = blocks.checked_div(nodes)? * second.len() + (blocks % nodes).saturating_sub(third.len());
    let mut thirds = vec![None; blocks];
    let mut next = 0;
    for &node in second.iter().cycle().take(share) {
        let suits =
            |&block: &usize| thirds[block].is_none() && topology.rack_of(pairs[block][0]) != topology.rack_of(node);
        let block = (next..blocks).chain(0..next).find(suits)?;
        thirds[block] = Some(node);
        next = block + 1;
    }
    let mut in_turn = third.iter().copied().cycle();
    thirds.into_iter().map(|node| node.or_else(|| in_turn.next())).collect()
}
