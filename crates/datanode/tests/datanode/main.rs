//! DataNodes in this process, on real sockets and disks, under a NameNode that the test steers.
#![allow(clippy::unwrap_used, reason = "the rig's functions fail a test as the test itself would")]

mod calls;
mod caps;
mod copy;
mod heartbeat;
mod input;
mod namenode;
mod pipeline;
mod recovery;
mod rig;
mod stream;
