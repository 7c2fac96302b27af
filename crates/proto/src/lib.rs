//! The gRPC protocol of rdfs: the code generated from `proto/`, its conversions to core types, and
//! the [`Transport`] that every client and daemon connects and serves through.

mod convert;
mod credentials;
mod incoming;
mod listener;
pub mod packets;
mod transport;

pub use convert::{error_of, leader_of, required, status_of};
pub use credentials::{Credentials, REQUEST_ID_HEADER, is_request_id, local_user, request_id_of};
pub use listener::Listener;
pub use transport::{Connection, Transport};

/// The messages and services of `proto/`.
#[allow(missing_docs, unused_qualifications, clippy::large_enum_variant, clippy::doc_lazy_continuation)]
#[allow(rustdoc::all)]
pub mod v1 {
    tonic::include_proto!("rdfs.v1");
}

/// What a NameNode stores.
#[allow(missing_docs, clippy::large_enum_variant, rustdoc::all)]
pub mod store {
    tonic::include_proto!("rdfs.store");
}
