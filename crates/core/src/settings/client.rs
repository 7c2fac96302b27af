//! The settings of a client.

use std::time::Duration;

use super::require;
use crate::Result;

/// Half the time for which a NameNode remembers its answers, so that a retry always finds them.
const LONGEST_RETRY: Duration = Duration::from_mins(5);

group! {
    /// How a client behaves.
    ClientSettings {
        /// The DataNode on this client's machine. Without it, the NameNode goes by the client's IP address.
        node, "client.node": Option<String> = "";
        /// How long a call is retried while the cluster has no leader or is starting, and a write while no pipeline works. At most 5m.
        retry_for, "client.retry_for": Duration = "30s";
        /// The silence after which a DataNode counts as hung, and the client goes on without it.
        datanode_timeout, "client.datanode_timeout": Duration = "5s";
        /// How many blocks of one file an upload or a download moves at once, from 1 to 16.
        parallel_blocks, "client.parallel_blocks": u32 = "4";
    }
}

impl ClientSettings {
    pub(super) fn validate(&self) -> Result<()> {
        let retry_is_sound = !self.retry_for.is_zero() && self.retry_for <= LONGEST_RETRY;
        require(retry_is_sound, "client.retry_for", "longer than zero, and 5m or less")?;
        // A DataNode that is working says so once a second.
        require(self.datanode_timeout >= Duration::from_secs(2), "client.datanode_timeout", "2s or more")?;
        require((1..=16).contains(&self.parallel_blocks), "client.parallel_blocks", "from 1 to 16")
    }
}
