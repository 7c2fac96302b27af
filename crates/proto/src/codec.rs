//! The codec that the generated clients and servers use.

pub(crate) use tonic_prost::ProstCodec as Codec;
