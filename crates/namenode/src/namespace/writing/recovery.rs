//! The durable steps of closing a file whose writer has gone.

use rdfs_core::{GenerationStamp, InodeId, RemotePath, Result};
use rdfs_proto::store::{Caller, FinishRecovery, PipelineMember};
use rdfs_proto::v1;

use crate::namespace::{Event, Namespace, Permission};

impl Namespace {
    pub(in crate::namespace) fn abandon(&mut self, lease: v1::Lease) {
        if let Ok((id, ..)) = self.leased(Some(lease)) {
            self.begin_recovery(id);
        }
    }

    pub(in crate::namespace) fn recover_lease(
        &mut self,
        caller: &Caller,
        request: &v1::RecoverLeaseRequest,
    ) -> Result<()> {
        let (id, _) = self.find_file(&RemotePath::parse(&request.path)?, caller, Permission::Write)?;
        // Asking again must not start it over, or an impatient caller could keep it from ending.
        if self.open_files.get(&id).is_some_and(|open| open.recovery_stamp == 0) {
            self.begin_recovery(id);
        }
        Ok(())
    }

    /// Ends the lease. A staged file is dropped, and one with no open block is closed at once.
    pub(in crate::namespace) fn begin_recovery(&mut self, id: InodeId) {
        let stamp = self.next_stamp();
        match self.open_files.get_mut(&id) {
            None => {}
            Some(open) if open.staging.is_some() => self.bury(id),
            Some(open) if open.blocks.is_empty() => drop(self.open_files.remove(&id)),
            Some(open) => {
                open.recovery_stamp = stamp.0;
                self.events.push(Event::Work);
            }
        }
    }

    pub(in crate::namespace) fn finish_recovery(&mut self, outcome: &FinishRecovery) {
        let id = InodeId(outcome.inode);
        let Some(open) = self.open_files.get_mut(&id).filter(|open| open.recovery_stamp == outcome.stamp) else {
            return;
        };
        let Some(block) = open.blocks.last_mut() else { return };
        let Some(record) = self.blocks.get_mut(block.id) else { return };
        block.members =
            outcome.sealed.iter().map(|node| PipelineMember { node: node.clone(), since: outcome.stamp }).collect();
        record.stamp = GenerationStamp(outcome.stamp);
        let finished =
            v1::Block { id: block.id, stamp: outcome.stamp, length: outcome.length.max(record.length.into()) };
        self.close_blocks(id, &[finished]);
        self.open_files.remove(&id);
        self.inode_mut(id).modified = self.now;
    }
}
