//! The DataNode of rdfs.
