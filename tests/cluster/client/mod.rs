//! The client library, and writes and reads that meet failures.
