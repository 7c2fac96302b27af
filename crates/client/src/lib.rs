//! The library that applications use to reach an rdfs cluster.
