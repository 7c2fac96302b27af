//! The settings of the NameNode, and those that all daemons share.

use std::{path::PathBuf, time::Duration};

use super::{Address, require};
use crate::{ByteSize, Result, limits};

group! {
    /// What a new file gets unless its writer says otherwise.
    BlockSettings {
        /// The size of a new file's blocks, from 64 KiB to 2 GiB.
        size, "block.size": ByteSize = "128MiB";
        /// The number of replicas of a new file's blocks, from 1 to 32.
        replication, "block.replication": u32 = "3";
    }
}

impl BlockSettings {
    pub(super) fn validate(&self) -> Result<()> {
        limits::check_block_size(self.size.0).map_err(|error| error.context("block.size"))?;
        limits::check_replication(self.replication).map_err(|error| error.context("block.replication"))?;
        Ok(())
    }
}

group! {
    /// How the NameNode tells that a DataNode is gone.
    HeartbeatSettings {
        /// How often a DataNode reports. DataNodes take it from the NameNode.
        interval, "heartbeat.interval": Duration = "3s";
        /// The silence after which a DataNode is avoided for reads and writes.
        stale_after, "heartbeat.stale_after": Duration = "30s";
        /// The silence after which a DataNode's replicas are made again elsewhere.
        dead_after, "heartbeat.dead_after": Duration = "10m";
    }
}

impl HeartbeatSettings {
    pub(super) fn validate(&self) -> Result<()> {
        require(self.interval >= Duration::from_millis(10), "heartbeat.interval", "10ms or more")?;
        require(self.stale_after > self.interval, "heartbeat.stale_after", "longer than heartbeat.interval")?;
        require(self.dead_after >= self.stale_after, "heartbeat.dead_after", "no shorter than heartbeat.stale_after")
    }
}

group! {
    /// One NameNode.
    NameNodeSettings {
        /// Its name, different on each NameNode. One that starts empty under a member's name replaces that member.
        name, "namenode.name": String = "nn1";
        /// The directory for its metadata.
        dir, "namenode.dir": PathBuf = "rdfs-data/namenode";
        /// Where it serves gRPC.
        listen, "namenode.listen": Address = "127.0.0.1:8020";
        /// The address at which other daemons reach it, if not the one that it listens on.
        advertise, "namenode.advertise": Option<Address> = "";
        /// The advertised addresses of all NameNodes, this one included, in the same order on each. The first founds the cluster, and the others join it. Empty for a single NameNode.
        peers, "namenode.peers": Vec<Address> = "";
        /// The NameNodes elect a new leader when the old one has been silent for about three times this.
        election_timeout, "namenode.election_timeout": Duration = "500ms";
        /// The silence after which a writer counts as dead, and its file is closed with what it had written.
        lease_timeout, "namenode.lease_timeout": Duration = "60s";
        /// The least size of the log that is worth a snapshot. With a larger snapshot, the log may grow to a quarter of it.
        snapshot_after, "namenode.snapshot_after": ByteSize = "16MiB";
        /// How long repair waits after most DataNodes fell silent together, which is more often a network fault than lost disks. `rdfs admin safemode leave` ends the wait.
        mass_loss_wait, "namenode.mass_loss_wait": Duration = "30m";
        /// A file that gets one line for each operation, in HDFS's format.
        audit_log, "namenode.audit_log": Option<PathBuf> = "";
        /// How long `rdfs rm` keeps things in the trash. With `off` it deletes at once.
        trash_expiry, "trash.expiry": Option<Duration> = "off";
    }
}

impl NameNodeSettings {
    pub(super) fn validate(&self) -> Result<()> {
        require(self.election_timeout >= Duration::from_millis(100), "namenode.election_timeout", "100ms or more")?;
        require(self.lease_timeout >= Duration::from_millis(100), "namenode.lease_timeout", "100ms or more")?;
        require(self.trash_expiry != Some(Duration::ZERO), "trash.expiry", "longer than zero, or off")
    }
}

group! {
    /// Who may use the cluster, and who can listen in.
    SecuritySettings {
        /// A file with the cluster's shared secret. With it, daemons demand tokens and enforce permissions. A client that has it is an administrator.
        secret_file, "security.secret_file": Option<PathBuf> = "";
        /// A file with the token that a client presents. The variable `RDFS_TOKEN` can hold the token instead.
        token_file, "security.token_file": Option<PathBuf> = "";
        /// Lets a daemon listen beyond loopback without a secret. Anyone who reaches it can then do anything.
        insecure, "security.insecure": bool = "false";
        /// How long the NameNode's permission to read or write a block lasts.
        grant_lifetime, "security.grant_lifetime": Duration = "10m";
        /// A PEM file with the authorities that sign the daemons' certificates. With it, every connection uses TLS.
        tls_ca_file, "security.tls_ca_file": Option<PathBuf> = "";
        /// A PEM file with this daemon's certificate chain.
        tls_cert_file, "security.tls_cert_file": Option<PathBuf> = "";
        /// A PEM file with this daemon's private key.
        tls_key_file, "security.tls_key_file": Option<PathBuf> = "";
    }
}

impl SecuritySettings {
    pub(super) fn validate(&self) -> Result<()> {
        require(!self.grant_lifetime.is_zero(), "security.grant_lifetime", "longer than zero")?;
        let (cert, key) = (self.tls_cert_file.is_some(), self.tls_key_file.is_some());
        require(cert == key, "security.tls_cert_file", "set together with security.tls_key_file")?;
        require(!cert || self.tls_ca_file.is_some(), "security.tls_ca_file", "set when security.tls_cert_file is")
    }
}

group! {
    /// What daemons write to stderr.
    LogSettings {
        /// The least severe level that is logged, or a filter such as `info,rdfs_datanode=debug`.
        level, "log.level": String = "info";
        /// `text`, or `json` for one object a line.
        format, "log.format": String = "text";
    }
}

impl LogSettings {
    pub(super) fn validate(&self) -> Result<()> {
        require(matches!(self.format.as_str(), "text" | "json"), "log.format", "text or json")
    }
}
