//! The options that every command takes: where the cluster is, and the settings.

use std::path::PathBuf;

use anyhow::{Context as _, Result};
use rdfs_client::Client;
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
    /// Takes every `--set` of a command line that has been parsed. clap keeps only those that follow
    /// the last subcommand which has any.
    pub fn gather_sets(&mut self, arguments: impl Iterator<Item = std::ffi::OsString>) {
        let mut arguments = arguments.map(|argument| argument.to_string_lossy().into_owned());
        self.set.clear();
        while let Some(argument) = arguments.next().filter(|argument| argument != "--") {
            let value =
                if argument == "--set" { arguments.next() } else { argument.strip_prefix("--set=").map(Into::into) };
            self.set.extend(value.and_then(|value| settings::split_assignment(&value).ok()));
        }
    }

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

    pub fn client(&self) -> Result<Client> {
        Ok(Client::new(&self.namenode, &self.settings()?)?)
    }

    pub fn settings(&self) -> Result<Settings> {
        Ok(Settings::from_pairs(self.pairs()?).map_err(|error| Usage(error.to_string()))?)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn settings_count_on_both_sides_of_a_subcommand() {
        let mut context = Context { namenode: Vec::new(), config: None, set: Vec::new() };
        context.gather_sets("rdfs --set a=1 ls --set=b=2 -- --set c=3".split(' ').map(Into::into));
        assert_eq!(context.set, [("a".into(), "1".into()), ("b".into(), "2".into())]);
    }
}
