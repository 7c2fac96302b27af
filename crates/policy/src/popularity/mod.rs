//! Replication that follows how often a file is read.
