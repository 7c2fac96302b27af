//! The settings of the daemons' HTTP servers.

use std::time::Duration;

use super::{Address, require};
use crate::Result;

group! {
    /// WebHDFS, the dashboard and metrics.
    WebSettings {
        /// Where a NameNode serves HTTP.
        namenode_listen, "namenode.http_listen": Address = "127.0.0.1:9870";
        /// Where a DataNode serves HTTP.
        datanode_listen, "datanode.http_listen": Address = "127.0.0.1:9864";
        /// The address at which WebHDFS clients reach a DataNode. Without it, the one that it listens on, with the host of `datanode.advertise` in place of 0.0.0.0.
        datanode_advertise, "datanode.http_advertise": Option<Address> = "";
        /// Where WebHDFS sends a client for a file's bytes: `datanode`, `namenode`, or `auto` for a DataNode only when the client is plainly on the cluster's network.
        redirect, "web.redirect": String = "auto";
        /// Public DNS names under which a daemon without a secret answers, besides those that it advertises. `*` allows all, and gives up the defence against DNS rebinding.
        hosts, "web.hosts": Vec<String> = "";
        /// How long an HTTP connection may take to send the head of its next request.
        idle_timeout, "web.idle_timeout": Duration = "30s";
        /// How long an HTTP upload or download may move nothing before it is broken off.
        stall_timeout, "web.stall_timeout": Duration = "10m";
    }
}

impl WebSettings {
    pub(super) fn validate(&self) -> Result<()> {
        let is_known = matches!(self.redirect.as_str(), "auto" | "datanode" | "namenode");
        require(is_known, "web.redirect", "auto, datanode or namenode")?;
        let sound = Duration::from_millis(100)..=Duration::from_hours(24);
        require(sound.contains(&self.idle_timeout), "web.idle_timeout", "from 100ms to 24h")?;
        require(sound.contains(&self.stall_timeout), "web.stall_timeout", "from 100ms to 24h")
    }
}
