//! Metadata that outlives its NameNode.
