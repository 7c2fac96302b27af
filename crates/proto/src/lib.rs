//! The gRPC protocol of rdfs and its transport.
