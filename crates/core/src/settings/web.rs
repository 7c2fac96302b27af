//! The settings of the daemons' HTTP servers.

use super::{Address, require};
use crate::Result;

group! {
    /// WebHDFS, the dashboard and metrics.
    WebSettings {
        /// Where a NameNode serves HTTP.
        namenode_listen, "namenode.http_listen": Address = "127.0.0.1:9870";
        /// Where a DataNode serves HTTP.
        datanode_listen, "datanode.http_listen": Address = "127.0.0.1:9864";
    }
}

impl WebSettings {
    pub(super) fn validate(&self) -> Result<()> {
        require(!self.namenode_listen.host().is_empty(), "namenode.http_listen", "an address")
    }
}
