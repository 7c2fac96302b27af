//! The one way in: a command from the log.

use rdfs_core::{ClusterId, Error, InodeId, NodeUuid, Result, Timestamp};
use rdfs_proto::store::command::Kind;
use rdfs_proto::store::{ClientChange, Command, NodeRecord, SetDuty};
use rdfs_proto::v1::operation::Kind as Operation;
use rdfs_proto::v1::reply::Answer;
use rdfs_proto::{required, v1};

use super::inode::ROOT;
use super::{Event, Namespace};

const DONE: Answer = Answer::Empty(v1::Empty {});

fn answer_of(result: Result<Answer>) -> Answer {
    result.unwrap_or_else(|error| Answer::Error(error.into()))
}

impl Namespace {
    /// Fails only on a command from a newer version, which must stop this NameNode: skipping it
    /// would set its state apart from the others'.
    pub fn apply(&mut self, command: Command) -> Result<Answer> {
        let unknown =
            || Error::incompatible("the log has a command from a newer version of rdfs (upgrade this NameNode)");
        self.now = Timestamp(command.time);
        match command.kind.ok_or_else(unknown)? {
            Kind::Client(change) => {
                let operation = change.operation.as_ref().and_then(|operation| operation.kind.as_ref());
                Ok(self.apply_once(&change, operation.ok_or_else(unknown)?))
            }
            own => Ok(answer_of(self.apply_own(own).map(|()| DONE))),
        }
    }

    /// The answer that this change has had already, if it is a repeat.
    pub fn recall(&self, change: &ClientChange) -> Option<Answer> {
        self.sessions.recall(change.id.as_ref()?)
    }

    fn apply_once(&mut self, change: &ClientChange, operation: &Operation) -> Answer {
        if let Some(answer) = self.recall(change) {
            return answer;
        }
        if self.safe_mode {
            return answer_of(Err(Self::safe_mode_error()));
        }
        let answer = answer_of(self.apply_client(change, operation));
        if let Some(id) = &change.id {
            self.sessions.remember(id, &answer, self.now);
        }
        answer
    }

    pub fn safe_mode_error() -> Error {
        Error::safe_mode("an administrator has put the cluster in safe mode (end it with rdfs admin safemode leave)")
    }

    fn apply_client(&mut self, change: &ClientChange, operation: &Operation) -> Result<Answer> {
        let caller = required(change.caller.as_ref(), "caller")?;
        Ok(match operation {
            Operation::Mkdir(request) => self.mkdir(caller, request).map(|()| DONE)?,
            Operation::Rename(request) => self.rename(caller, request).map(|()| DONE)?,
            Operation::Delete(request) => Answer::Deleted(self.delete(caller, request)?),
            Operation::SetAttributes(request) => {
                self.set_attributes(caller, request, change.replication).map(|()| DONE)?
            }
            Operation::Truncate(request) => self.truncate(caller, request).map(|()| DONE)?,
            Operation::Concat(request) => self.concat(caller, request).map(|()| DONE)?,
            Operation::Create(request) => Answer::Opened(self.create(caller, request, change)?),
            Operation::Append(request) => Answer::Opened(self.append(caller, request, change.token)?),
            Operation::AddBlock(request) => Answer::Pipeline(self.add_block(request, &change.targets)?),
            Operation::RebuildPipeline(request) => Answer::Pipeline(self.rebuild_pipeline(request, &change.targets)?),
            Operation::Complete(request) => Answer::Status(self.complete(caller, request)?),
            Operation::RecoverLease(request) => self.recover_lease(caller, request).map(|()| DONE)?,
            Operation::Abandon(lease) => {
                self.abandon(*lease);
                DONE
            }
            Operation::Describe(_)
            | Operation::Stat(_)
            | Operation::List(_)
            | Operation::Summarize(_)
            | Operation::Locate(_)
            | Operation::RenewLeases(_) => return Err(Error::invalid("a read does not belong in the log")),
        })
    }

    fn apply_own(&mut self, kind: Kind) -> Result<()> {
        match kind {
            Kind::Client(_) => {}
            Kind::Lead(cluster) => {
                if self.cluster.is_none() {
                    self.cluster = Some(ClusterId::from_slice(&cluster)?);
                    self.inode_mut(ROOT).modified = self.now;
                }
                self.term.0 += 1;
            }
            Kind::Reap(_) => self.reap_down_to(0),
            Kind::BeginRecovery(inode) => self.begin_recovery(InodeId(inode)),
            Kind::FinishRecovery(outcome) => self.finish_recovery(&outcome),
            Kind::RecordNode(record) => self.record_node(record)?,
            Kind::SetDuty(change) => self.set_duty(&change)?,
            Kind::ForgetNode(node) => {
                let node = NodeUuid::from_slice(&node)?;
                self.nodes.remove(&node);
                self.events.push(Event::Node(node));
            }
            Kind::SafeMode(on) => self.safe_mode = on,
            Kind::Configure(change) => {
                match change.value {
                    Some(value) => self.overrides.insert(change.key, value),
                    None => self.overrides.remove(&change.key),
                };
                self.events.push(Event::Settings);
            }
            Kind::AdjustReplication(change) => self.adjust_replication(change)?,
        }
        Ok(())
    }

    pub(super) fn record_node(&mut self, mut record: NodeRecord) -> Result<()> {
        let node = required(record.node.as_ref(), "node")?.uuid()?;
        if let Some(old) = self.nodes.get(&node) {
            (record.duty, record.until) = (old.duty, old.until);
        }
        self.nodes.insert(node, record);
        self.events.push(Event::Node(node));
        Ok(())
    }

    fn set_duty(&mut self, change: &SetDuty) -> Result<()> {
        let node = NodeUuid::from_slice(&change.node)?;
        let record =
            self.nodes.get_mut(&node).ok_or_else(|| Error::unavailable("the node is still registering (try again)"))?;
        if change.from.is_none_or(|from| from == record.duty) {
            (record.duty, record.until) = (change.duty, change.until);
            self.events.push(Event::Node(node));
        }
        Ok(())
    }
}
