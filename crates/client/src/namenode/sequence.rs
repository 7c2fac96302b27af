//! The numbers that make each change take effect once, however often it is sent.

use std::collections::BTreeSet;

use parking_lot::Mutex;
use rdfs_proto::v1;

pub(crate) struct Sequence {
    client: u64,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    last: u64,
    unanswered: BTreeSet<u64>,
}

/// One change's number. While it lives, the NameNode keeps the answer.
pub(super) struct Ticket<'a> {
    sequence: &'a Sequence,
    number: u64,
}

impl Sequence {
    pub fn new() -> Self {
        Self { client: rand::random_range(1..=u64::MAX), state: Mutex::default() }
    }

    pub(super) fn next(&self) -> Ticket<'_> {
        let mut state = self.state.lock();
        state.last += 1;
        let number = state.last;
        state.unanswered.insert(number);
        Ticket { sequence: self, number }
    }
}

impl Ticket<'_> {
    pub fn id(&self) -> v1::RequestId {
        let first_unanswered = self.sequence.state.lock().unanswered.first().copied().unwrap_or(self.number);
        v1::RequestId { client: self.sequence.client, sequence: self.number, first_unanswered }
    }
}

impl Drop for Ticket<'_> {
    fn drop(&mut self) {
        self.sequence.state.lock().unanswered.remove(&self.number);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_answer_is_kept_until_its_caller_is_done() {
        let sequence = Sequence::new();
        let (slow, quick) = (sequence.next(), sequence.next());
        drop(quick);
        let third = sequence.next();
        assert_eq!((third.id().sequence, third.id().first_unanswered), (3, 1));
        drop(slow);
        assert_eq!(third.id().first_unanswered, 3);
    }
}
