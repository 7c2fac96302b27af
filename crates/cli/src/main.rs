//! The `rdfs` command.

fn main() {}
