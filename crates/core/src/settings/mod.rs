//! Settings: their keys, defaults and documentation, and the layers that they are read from.
//!
//! Each group is declared once, in a file of its own. Parsing, the defaults and the manual's
//! reference all come from that declaration.

/// Declares a group of settings, each as `field, "key": Type = "default";`.
macro_rules! group {
    ($(#[$group_doc:meta])* $group:ident {
        $($(#[doc = $doc:literal])+ $field:ident, $key:literal: $type:ty = $default:literal;)*
    }) => {
        $(#[$group_doc])*
        #[derive(Debug, Clone, PartialEq)]
        #[non_exhaustive]
        pub struct $group {
            $($(#[doc = $doc])+ pub $field: $type,)*
        }

        impl Default for $group {
            fn default() -> Self {
                Self { $($field: super::value::Value::parse($default).expect("a default is valid"),)* }
            }
        }

        impl super::Group for $group {
            const REFERENCE: &'static [super::Setting] =
                &[$(super::Setting { key: $key, default: $default, description: concat!($($doc),+).trim_ascii() },)*];

            fn set(&mut self, key: &str, text: &str) -> Option<crate::Result<()>> {
                match key {
                    $($key => Some(super::value::Value::parse(text).map(|value| self.$field = value)),)*
                    _ => None,
                }
            }
        }
    };
}

mod client;
mod cluster;
mod datanode;
mod layers;
mod placement;
mod repair;
mod value;
mod web;

pub use client::ClientSettings;
pub use cluster::{BlockSettings, HeartbeatSettings, LogSettings, NameNodeSettings, SecuritySettings};
pub use datanode::DataNodeSettings;
pub use layers::{from_environment, from_toml, split_assignment};
pub use placement::PlacementSettings;
pub use repair::{PopularitySettings, RepairSettings};
pub use value::Address;
pub use web::WebSettings;

use crate::{Error, Result};

/// One row of the settings reference.
#[derive(Debug, Clone, Copy)]
pub struct Setting {
    /// The dotted key.
    pub key: &'static str,
    /// The default, as a user would write it; empty for none.
    pub default: &'static str,
    /// What it does.
    pub description: &'static str,
}

trait Group {
    const REFERENCE: &'static [Setting];

    /// Returns `None` if the key is not of this group.
    fn set(&mut self, key: &str, text: &str) -> Option<Result<()>>;
}

macro_rules! settings {
    ($($field:ident: $group:ty,)*) => {
        /// Every setting of every daemon and client.
        #[derive(Debug, Clone, Default, PartialEq)]
        #[non_exhaustive]
        pub struct Settings {
            $(#[doc = concat!("The `", stringify!($field), "` group.")] pub $field: $group,)*
        }

        impl Settings {
            /// Every key, with its default and description.
            pub fn reference() -> impl Iterator<Item = &'static Setting> {
                [$(<$group>::REFERENCE),*].into_iter().flatten()
            }

            fn set_in_group(&mut self, key: &str, text: &str) -> Option<Result<()>> {
                None$(.or_else(|| self.$field.set(key, text)))*
            }

            /// Checks the rules that parsing alone cannot: ranges, and settings that bound each other.
            pub fn validate(&self) -> Result<()> {
                $(self.$field.validate()?;)*
                Ok(())
            }
        }
    };
}

settings! {
    block: BlockSettings,
    heartbeat: HeartbeatSettings,
    placement: PlacementSettings,
    repair: RepairSettings,
    popularity: PopularitySettings,
    namenode: NameNodeSettings,
    datanode: DataNodeSettings,
    client: ClientSettings,
    web: WebSettings,
    security: SecuritySettings,
    log: LogSettings,
}

impl Settings {
    /// The defaults, changed by each `(key, value)` in turn, and validated.
    pub fn from_pairs<K: AsRef<str>, V: AsRef<str>>(pairs: impl IntoIterator<Item = (K, V)>) -> Result<Self> {
        let mut settings = Self::default();
        for (key, value) in pairs {
            settings.set(key.as_ref(), value.as_ref())?;
        }
        settings.validate()?;
        Ok(settings)
    }

    /// Changes one setting. An unknown key is refused with the nearest known one.
    pub fn set(&mut self, key: &str, text: &str) -> Result<()> {
        match self.set_in_group(key, text.trim()) {
            Some(result) => result.map_err(|error| error.context(key)),
            None => {
                let distance = |known: &&str| {
                    let last = known.rsplit('.').next().unwrap_or(known);
                    strsim::damerau_levenshtein(key, known).min(strsim::damerau_levenshtein(key, last) + 1)
                };
                let nearest = Self::reference().map(|setting| setting.key).min_by_key(distance).unwrap_or_default();
                Err(Error::invalid(format!("unknown setting {key:?} (did you mean {nearest}?)")))
            }
        }
    }
}

/// Refuses a setting's value unless `holds`; `rule` completes "KEY must be …".
fn require(holds: bool, key: &str, rule: &str) -> Result<()> {
    if holds { Ok(()) } else { Err(Error::invalid(format!("{key} must be {rule}"))) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_defaults_are_valid_and_as_documented() {
        let documented = Settings::reference().map(|setting| (setting.key, setting.default));
        assert_eq!(Settings::from_pairs(documented), Ok(Settings::default()));
    }

    #[test]
    fn a_misspelt_key_gets_the_nearest() {
        for (typed, meant) in [("block.replicaton", "block.replication"), ("dead_after", "heartbeat.dead_after")] {
            let error = Settings::from_pairs([(typed, "2")]).unwrap_err();
            assert_eq!(error.message(), format!("unknown setting {typed:?} (did you mean {meant}?)"));
        }
    }

    #[test]
    fn a_bad_value_names_its_key() {
        for (key, value) in
            [("block.size", "1k"), ("block.size", "big"), ("heartbeat.stale_after", "1s"), ("datanode.sync", "2")]
        {
            let error = Settings::from_pairs([(key, value)]).unwrap_err();
            assert!(error.message().starts_with(key), "{error}");
        }
    }
}
