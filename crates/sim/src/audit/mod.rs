//! Reads audit logs in the format of HDFS.
