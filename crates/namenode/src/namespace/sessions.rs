//! The answers that clients may ask for again, which give a retried change its effect only once.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use rdfs_core::{Error, Timestamp};
use rdfs_proto::store::Session;
use rdfs_proto::v1::reply::Answer;
use rdfs_proto::v1::{Reply, RequestId};
use rustc_hash::FxHashMap;

const LIFETIME: Duration = Duration::from_mins(10);
const MAX_SESSIONS: usize = 50_000;
const MAX_REPLIES: usize = 4096;

#[derive(Debug, Clone, Default)]
pub struct Sessions {
    by_client: FxHashMap<u64, Arc<Session>>,
    /// Last use, then client.
    by_age: BTreeSet<(u64, u64)>,
}

impl Sessions {
    /// The answer that this request has had already, if it is a repeat.
    pub fn recall(&self, id: &RequestId) -> Option<Answer> {
        let session = self.by_client.get(&id.client)?;
        if id.sequence < session.first_unanswered {
            return Some(Answer::Error(
                Error::stale("this change was answered long ago, and is not made again").into(),
            ));
        }
        let position = session.replies.binary_search_by_key(&id.sequence, |reply| reply.tag).ok()?;
        session.replies[position].answer.clone()
    }

    pub fn remember(&mut self, id: &RequestId, answer: &Answer, now: Timestamp) {
        let mut shared = self.by_client.remove(&id.client).unwrap_or_default();
        let session = Arc::make_mut(&mut shared);
        self.by_age.remove(&(session.last_used, id.client));
        (session.client, session.last_used) = (id.client, now.0);
        let position = session.replies.partition_point(|reply| reply.tag < id.sequence);
        session.replies.insert(position, Reply { tag: id.sequence, answer: Some(answer.clone()) });
        let oldest_kept = session.replies[session.replies.len().saturating_sub(MAX_REPLIES)].tag;
        session.first_unanswered = session.first_unanswered.max(id.first_unanswered);
        if session.replies.len() > MAX_REPLIES {
            session.first_unanswered = session.first_unanswered.max(oldest_kept);
        }
        let answered = session.replies.partition_point(|reply| reply.tag < session.first_unanswered);
        session.replies.drain(..answered);
        session.replies.shrink_to(2 * session.replies.len());
        self.insert(shared);

        while let Some(&(last_used, client)) = self.by_age.first()
            && (self.by_age.len() > MAX_SESSIONS || now.since(Timestamp(last_used)) > LIFETIME)
        {
            self.by_age.pop_first();
            self.by_client.remove(&client);
        }
    }

    pub fn insert(&mut self, session: Arc<Session>) {
        self.by_age.insert((session.last_used, session.client));
        self.by_client.insert(session.client, session);
    }

    pub fn iter(&self) -> impl Iterator<Item = &Session> {
        self.by_age.iter().filter_map(|(_, client)| self.by_client.get(client)).map(|session| &**session)
    }
}
