//! Disks, corruption and syncs.
