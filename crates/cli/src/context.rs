//! The options that every command takes: where the cluster is, and the settings.

use std::path::PathBuf;

use anyhow::{Context as _, Result};
use rdfs_core::Settings;
use rdfs_core::settings::{self, Address};

/// Marks an error as bad usage, which exits with 2.
#[derive(Debug)]
pub struct Usage(pub String);

impl std::fmt::Display for Usage {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for Usage {}

#[derive(clap::Args, Clone)]
#[command(next_help_heading = "Cluster and settings")]
pub struct Context {
    /// The cluster's NameNodes
    #[arg(long, global = true, env = "RDFS_NAMENODE", default_value = "127.0.0.1:8020")]
    #[arg(value_name = "HOST:PORT", value_delimiter = ',')]
    pub namenode: Vec<Address>,
    /// A TOML file of settings
    #[arg(long, global = true, value_name = "FILE")]
    pub config: Option<PathBuf>,
    /// One setting, over the file and the environment
    #[arg(long, global = true, value_name = "KEY=VALUE", value_parser = settings::split_assignment)]
    pub set: Vec<(String, String)>,
}

impl Context {
    /// What the user has set, weakest first: the file, the environment, `--set`.
    pub fn pairs(&self) -> Result<Vec<(String, String)>> {
        let mut pairs = Vec::new();
        if let Some(path) = &self.config {
            let content = std::fs::read(path).with_context(|| format!("cannot read the settings file {path:?}"))?;
            pairs = settings::from_toml(&content).map_err(|error| Usage(format!("{path:?}: {error}")))?;
        }
        let text = |text: std::ffi::OsString| text.to_string_lossy().into_owned();
        pairs.extend(settings::from_environment(std::env::vars_os().map(|(name, value)| (text(name), text(value)))));
        pairs.extend(self.set.iter().cloned());
        Ok(pairs)
    }

    pub fn settings(&self) -> Result<Settings> {
        Ok(Settings::from_pairs(self.pairs()?).map_err(|error| Usage(error.to_string()))?)
    }
}
