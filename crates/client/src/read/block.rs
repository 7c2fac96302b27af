//! Reads a range of one block, verifying it, and moving to another replica whenever one fails.

use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures::TryStreamExt;
use rdfs_core::checksum::{self, CHECKSUM_BYTES, CHUNK_BYTES};
use rdfs_core::limits::MAX_CALL_READ_BYTES;
use rdfs_core::{Error, ErrorKind, Result};
use rdfs_proto::packets::{Messages, read_block};
use rdfs_proto::v1;
use tokio::time::timeout;

use super::locations::{Extent, LocatedFile, Rounds};
use crate::datanodes::{Fault, within};

/// While there are other replicas to try, one gets only this long for each packet.
const HASTE: Duration = Duration::from_secs(2);
/// How long a finished stream gets to end, since one that is dropped sooner has to be reset.
const STREAM_END: Duration = Duration::from_millis(20);

pub(crate) struct BlockRead {
    file: Arc<LocatedFile>,
    extent: Arc<Extent>,
    /// What is left to read, in the block.
    range: Range<u64>,
    checksums_only: bool,
    /// The replica that has served the bytes before `range`, and the rest of its answer.
    source: Option<(usize, Messages<v1::Packet>)>,
    /// The replicas that have failed in this round, at the start of `range`.
    failed: Vec<(usize, Error)>,
    rounds: Rounds,
    /// Once a hasty round has failed the cluster may simply be slow, so it gets its time.
    hasty: bool,
}

impl BlockRead {
    pub fn new(file: Arc<LocatedFile>, extent: Arc<Extent>, range: Range<u64>) -> Self {
        let (source, failed, rounds) = (None, Vec::new(), Rounds::default());
        Self { file, extent, range, checksums_only: false, source, failed, rounds, hasty: true }
    }

    /// Yields the stored checksums instead of the data. The range must be of whole chunks.
    pub fn checksums_only(self) -> Self {
        Self { checksums_only: true, ..self }
    }

    pub async fn collect(mut self) -> Result<Bytes> {
        let mut pieces = Vec::new();
        while let Some(piece) = self.next().await? {
            pieces.push(piece);
        }
        Ok(join(pieces))
    }

    pub async fn next(&mut self) -> Result<Option<Bytes>> {
        while !self.range.is_empty() {
            let (replica, packets) = match self.source.take() {
                Some((replica, packets)) => (replica, Some(packets)),
                None => match self.untried() {
                    Some(replica) => (replica, None),
                    None => {
                        Box::pin(self.start_round()).await?;
                        continue;
                    }
                },
            };
            let was_serving = packets.is_some();
            match within(self.patience(), self.receive(replica, packets)).await {
                Ok((piece, packets)) => {
                    self.file.client.shared.datanodes.note_answer();
                    (self.failed, self.rounds) = (Vec::new(), Rounds::default());
                    self.source = packets.map(|packets| (replica, packets));
                    if let Some((_, mut packets)) = self.source.take_if(|_| self.range.is_empty()) {
                        let _ = timeout(STREAM_END, packets.try_next()).await;
                    }
                    return Ok(Some(piece));
                }
                // A DataNode hangs up on a reader that rests for long, which says nothing against it.
                Err(Fault::Error(error)) if was_serving && error.kind() == ErrorKind::Unavailable => {}
                Err(fault) => Box::pin(self.give_up_on(replica, fault)).await,
            }
        }
        Ok(None)
    }

    fn untried(&self) -> Option<usize> {
        let order = self.extent.by_preference(&self.file.client);
        order.into_iter().find(|replica| self.failed.iter().all(|(failed, _)| failed != replica))
    }

    fn patience(&self) -> Duration {
        let others_remain = self.failed.len() + 1 < self.extent.replicas.len();
        if self.hasty && others_remain { HASTE } else { self.file.client.shared.settings.datanode_timeout }
    }

    /// The next piece from one replica, and its stream if that is still good.
    async fn receive(
        &mut self,
        replica: usize,
        packets: Option<Messages<v1::Packet>>,
    ) -> Result<(Bytes, Option<Messages<v1::Packet>>), Fault> {
        let (client, replica) = (&self.file.client, &self.extent.replicas[replica]);
        let length = self.range.end - self.range.start;
        let request = || v1::ReadRequest {
            replica: Some(self.extent.request(replica)),
            offset: self.range.start,
            length,
            checksums_only: self.checksums_only,
        };
        let (packet, packets) = match packets {
            None if length <= MAX_CALL_READ_BYTES => (Some(client.read_small(&replica.node, request()).await?), None),
            None => {
                let mut packets = read_block(client.connect(&replica.node).await?, request()).await?;
                (packets.try_next().await?, Some(packets))
            }
            Some(mut packets) => (packets.try_next().await?, Some(packets)),
        };
        let packet = packet.ok_or_else(|| Error::io("its replica ends too soon"))?;
        let (piece, sound) = if self.checksums_only {
            (take_checksums(&mut self.range, packet)?, true)
        } else {
            take_data(&mut self.range, packet)?
        };
        Ok((piece, packets.filter(|_| sound)))
    }

    async fn give_up_on(&mut self, replica: usize, fault: Fault) {
        let (client, location) = (&self.file.client, &self.extent.replicas[replica]);
        let error = fault.at(&location.node);
        tracing::info!(block = %self.extent.block, %error, "a replica failed a read");
        client.note_fault(&location.node, &fault);
        self.file.forget(&self.extent);
        if error.kind() == ErrorKind::Corrupt && !location.corrupt {
            // Waited for, so that the damage is on record even if this process is about to exit.
            let request = self.extent.request(location);
            let verify = async { Ok(client.reach(&location.node).await?.verify_replica(request).await?) };
            if let Err(fault) = within(client.shared.settings.datanode_timeout, verify).await {
                tracing::debug!(error = %fault.at(&location.node), "a DataNode did not verify its replica");
            }
        }
        self.failed.push((replica, error));
    }

    /// Every replica has failed: asks the NameNode where the block is now.
    async fn start_round(&mut self) -> Result<()> {
        let errors: Vec<Error> = self.failed.drain(..).map(|(_, error)| error).collect();
        let all_damaged = !errors.is_empty() && errors.iter().all(|error| error.kind() == ErrorKind::Corrupt);
        if all_damaged && !self.rounds.is_first() || !self.rounds.another(&self.file.client).await {
            return Err(self.file.cannot_read(&self.extent, &errors));
        }
        self.hasty = false;
        self.file.forget(&self.extent);
        let extent = self.file.extent_at(self.extent.offset + self.range.start).await?;
        if extent.block != self.extent.block || extent.length < self.range.end {
            return Err(self.file.truncated());
        }
        self.extent = extent;
        Ok(())
    }
}

/// One piece of them all, which copies only if there are several.
pub(super) fn join(mut pieces: Vec<Bytes>) -> Bytes {
    if pieces.len() == 1 { pieces.remove(0) } else { pieces.concat().into() }
}

/// Takes the packet's verified bytes off the front of `wanted`. Also says whether all of it was
/// sound: the bytes before a damaged chunk are kept, so that replicas can make up for each other.
fn take_data(wanted: &mut Range<u64>, packet: v1::Packet) -> Result<(Bytes, bool)> {
    let skip = wanted.start.checked_sub(packet.offset).filter(|skip| *skip < packet.data.len() as u64);
    let skip = skip.ok_or_else(out_of_order)? as usize;
    let verified = checksum::verify(&packet.data, &packet.checksums);
    let good = verified.err().unwrap_or(packet.data.len());
    if good <= skip {
        return Err(Error::corrupt(format!("wrong checksum at byte {}", checksum::chunk_start(wanted.start))));
    }
    let length = ((good - skip) as u64).min(wanted.end - wanted.start);
    wanted.start += length;
    Ok((packet.data.slice(skip..skip + length as usize), verified.is_ok()))
}

fn take_checksums(wanted: &mut Range<u64>, packet: v1::Packet) -> Result<Bytes> {
    let chunks =
        ((packet.checksums.len() / CHECKSUM_BYTES) as u64).min((wanted.end - wanted.start) / CHUNK_BYTES as u64);
    if packet.offset != wanted.start || chunks == 0 {
        return Err(out_of_order());
    }
    wanted.start += chunks * CHUNK_BYTES as u64;
    Ok(packet.checksums.slice(..chunks as usize * CHECKSUM_BYTES))
}

fn out_of_order() -> Error {
    Error::io("it sent other bytes than were asked for")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn packet(offset: u64, length: usize, flipped: Option<usize>) -> v1::Packet {
        let mut data: Vec<u8> = (0..length).map(|index| index as u8).collect();
        let checksums = checksum::compute(&data).into();
        flipped.into_iter().for_each(|index| data[index] ^= 1);
        v1::Packet { offset, data: data.into(), checksums, ..Default::default() }
    }

    #[test]
    fn a_packet_is_trimmed_to_what_was_asked_for() {
        let mut wanted = 515..518;
        assert_eq!(take_data(&mut wanted, packet(512, 512, None)), Ok((vec![3, 4, 5].into(), true)));
        assert!(wanted.is_empty());
    }

    #[test]
    fn nothing_from_a_damaged_chunk_is_passed_on() {
        let mut wanted = 10..2048;
        let (piece, sound) = take_data(&mut wanted, packet(0, 2048, Some(1500))).unwrap();
        assert_eq!((piece.len(), sound, wanted.start), (1014, false, 1024));
        let error = take_data(&mut wanted, packet(1024, 1024, Some(476))).unwrap_err();
        assert_eq!((error.kind(), wanted.start), (ErrorKind::Corrupt, 1024));
    }

    #[test]
    fn a_packet_from_elsewhere_in_the_block_is_refused() {
        for offset in [0, 1024, u64::MAX] {
            assert_eq!(take_data(&mut (512..600), packet(offset, 512, None)), Err(out_of_order()));
        }
    }
}
