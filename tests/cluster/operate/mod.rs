//! Starting, healing and operating a cluster.
