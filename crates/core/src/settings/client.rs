//! The settings of a client.

use std::time::Duration;

use super::require;
use crate::Result;

group! {
    /// How a client behaves.
    ClientSettings {
        /// The DataNode on this client's machine. Without it, the NameNode goes by the client's IP address.
        node, "client.node": Option<String> = "";
        /// How long a call is retried while the cluster has no leader or is starting.
        retry_for, "client.retry_for": Duration = "30s";
    }
}

impl ClientSettings {
    pub(super) fn validate(&self) -> Result<()> {
        require(!self.retry_for.is_zero(), "client.retry_for", "longer than zero")
    }
}
