//! Repair, replication by popularity, the audit log, and the commands that show them.

mod audit;
mod healing;
mod popularity;
mod simulators;
