//! Closed sets that users choose from by name.

use std::{fmt, str::FromStr};

use crate::{Error, Result};

macro_rules! named {
    ($(#[$doc:meta])* $type:ident, $what:literal { $($(#[$variant_doc:meta])* $variant:ident = $name:literal,)* }) => {
        $(#[$doc])*
        #[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub enum $type {
            $($(#[$variant_doc])* $variant,)*
        }

        impl $type {
            /// Every value, in the order of the manual.
            pub const ALL: &'static [Self] = &[$(Self::$variant),*];

            /// The name in settings, flags, JSON and stored data.
            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $name,)*
                }
            }
        }

        impl FromStr for $type {
            type Err = Error;

            /// Ignores letter case, and `-` against `_`.
            fn from_str(text: &str) -> Result<Self> {
                match text.trim().to_lowercase().replace('_', "-").as_str() {
                    $($name => Ok(Self::$variant),)*
                    _ => Err(Error::invalid(format!(
                        "unknown {} {text:?} (choose one of {})", $what, [$($name),*].join(", ")
                    ))),
                }
            }
        }

        impl fmt::Display for $type {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.pad(self.name())
            }
        }

        impl serde::Serialize for $type {
            fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                serializer.serialize_str(self.name())
            }
        }
    };
}

named! {
    /// A placement policy.
    PolicyKind, "placement policy" {
        /// The writer's node, then two nodes of one other rack.
        Default = "default",
        /// As many racks as possible.
        RackFaultTolerant = "rack-fault-tolerant",
        /// As the default, leaning towards emptier nodes.
        AvailableSpace = "available-space",
        /// As the default, never twice in one node group.
        NodeGroup = "node-group",
        /// As the default, in distinct upgrade domains.
        UpgradeDomain = "upgrade-domain",
        /// The same number of replicas on every node, by splitting the nodes into sections.
        Partition = "partition",
        /// The emptier and faster nodes.
        Resource = "resource",
        /// The nodes with the highest measured bandwidth.
        Bandwidth = "bandwidth",
        /// Every node equally full, in proportion to its capacity.
        Balanced = "balanced",
        /// Few distinct replica sets, so that simultaneous failures rarely lose a block.
        Copyset = "copyset",
    }
}

named! {
    /// A repair scheduler.
    SchedulerKind, "repair scheduler" {
        /// The blocks most at risk first, between the least busy nodes.
        LoadAware = "load-aware",
        /// A random source and target, as HDFS does.
        Hdfs = "hdfs",
        /// Copies follow a one-way ring in each rack.
        Ring = "ring",
    }
}

named! {
    /// A DataNode's state, as `rdfs report` shows it.
    NodeState, "node state" {
        /// In service.
        Live = "live",
        /// Its heartbeats are late: it is avoided, and its replicas still count.
        Stale = "stale",
        /// Silent for so long that its replicas are made again elsewhere.
        Dead = "dead",
        /// Its replicas are being copied away.
        Decommissioning = "decommissioning",
        /// No block depends on it any more.
        Decommissioned = "decommissioned",
        /// It may be down for a while without causing repair.
        Maintenance = "maintenance",
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_ignore_case_and_underscores() {
        assert_eq!("Rack_Fault-TOLERANT".parse(), Ok(PolicyKind::RackFaultTolerant));
    }

    #[test]
    fn an_unknown_name_lists_the_known_ones() {
        let error = "fastest".parse::<PolicyKind>().unwrap_err();
        assert!(PolicyKind::ALL.iter().all(|policy| error.message().contains(policy.name())), "{error}");
    }
}
