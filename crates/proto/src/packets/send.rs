//! A message as HTTP/2 frames, with its data in a frame of its own.
//!
//! Protobuf takes fields in any order, and merges a message that is given twice. So a message is
//! encoded without its data, and the data follows as one more field.

use std::mem::take;

use bytes::{BufMut, Bytes};
use http_body::Frame;
use prost::Message;
use prost::encoding::{WireType, encode_key, encode_varint, encoded_len_varint, key_len};

use super::PREFIX_BYTES;
use crate::v1::{Packet, ReadRequest, WriteAck, WriteRequest};

/// Less data is cheaper to copy than to send with a system call of its own.
const LEAST_APART_BYTES: usize = 32 << 10;
const PACKET_DATA_FIELD: u32 = 2;
const REQUEST_PACKET_FIELD: u32 = 2;

/// A message of `WriteBlock` or `ReadBlock`.
pub trait Framed: Message + Sized + 'static {
    /// Its data, and the numbers of the fields that lead there, the outermost first.
    fn data(&mut self) -> Option<(&mut Bytes, &'static [u32])> {
        None
    }
}

impl Framed for ReadRequest {}

impl Framed for WriteAck {}

impl Framed for Packet {
    fn data(&mut self) -> Option<(&mut Bytes, &'static [u32])> {
        Some((&mut self.data, &[PACKET_DATA_FIELD]))
    }
}

impl Framed for WriteRequest {
    fn data(&mut self) -> Option<(&mut Bytes, &'static [u32])> {
        Some((&mut self.packet.as_mut()?.data, &[REQUEST_PACKET_FIELD, PACKET_DATA_FIELD]))
    }
}

pub fn frames(mut message: impl Framed) -> impl Iterator<Item = Frame<Bytes>> {
    let apart = message.data().filter(|(data, _)| data.len() >= LEAST_APART_BYTES);
    let (data, mut fields) = apart.map(|(data, fields)| (take(data), fields)).unwrap_or_default();
    let length = message.encoded_len() + nested_length(fields, data.len());
    let mut head = Vec::with_capacity(PREFIX_BYTES + length - data.len());
    head.put_u8(0);
    head.put_u32(length as u32);
    message.encode_raw(&mut head);
    while let Some(field) = fields.split_off_first() {
        encode_key(*field, WireType::LengthDelimited, &mut head);
        encode_varint(nested_length(fields, data.len()) as u64, &mut head);
    }
    [head.into(), data].into_iter().filter(|bytes: &Bytes| !bytes.is_empty()).map(Frame::data)
}

/// The encoded length of `bytes` bytes inside these fields.
fn nested_length(fields: &[u32], bytes: usize) -> usize {
    fields.iter().rfold(bytes, |inner, field| key_len(*field) + encoded_len_varint(inner as u64) + inner)
}
