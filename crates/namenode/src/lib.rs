//! The NameNode of rdfs.
