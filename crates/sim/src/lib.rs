//! A simulator that drives the policies of rdfs.
