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
        let Some(block_size) = self.file(id).map(|file| file.block_size) else { return };
        let open = self.open_files.get_mut(&id).filter(|open| open.recovery_stamp == outcome.stamp);
        let Some(block) = open.and_then(|open| open.blocks.last_mut()) else { return };
        let Some(record) = self.blocks.get_mut(block.id) else { return };
        // With nothing to seal, the block is as it was before the append, wherever that may still be.
        let stamp = if outcome.sealed.is_empty() { block.closed_stamp } else { outcome.stamp };
        block.members = outcome.sealed.iter().map(|node| PipelineMember { node: node.clone(), since: stamp }).collect();
        record.stamp = GenerationStamp(stamp);
        let length = outcome.length.min(block_size.into()).max(record.length.into());
        let finished = v1::Block { id: block.id, stamp, length };
        self.close_blocks(id, &[finished]);
        self.open_files.remove(&id);
        self.inode_mut(id).modified = self.now;
    }
}
