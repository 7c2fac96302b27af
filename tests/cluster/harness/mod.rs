//! Starts a cluster, runs commands against it, and ends its processes.
