//! `rdfs admin token`: signs a user's token with the cluster's secret. It needs no running cluster.

use std::time::Duration;

use anyhow::{Context as _, Result};
use rdfs_core::security::{Identity, Role};
use rdfs_core::settings::SecuritySettings;
use rdfs_core::{Timestamp, parse_duration};
use rdfs_proto::Transport;

use crate::context::Usage;
use crate::shell::outln;

#[derive(clap::Args)]
pub struct Token {
    /// Whom the token names
    user: String,
    /// The groups that the user is in
    #[arg(long, value_name = "GROUP,...", value_delimiter = ',')]
    groups: Vec<String>,
    /// Let its holder operate the cluster, and pass every permission check
    #[arg(long)]
    admin: bool,
    /// How long it lasts; it cannot be revoked sooner
    #[arg(long, value_name = "DURATION", default_value = "1d", value_parser = parse_duration)]
    lifetime: Duration,
}

impl Token {
    pub fn run(self, settings: &SecuritySettings) -> Result<()> {
        if self.lifetime.is_zero() {
            return Err(Usage("--lifetime must be longer than zero".to_owned()).into());
        }
        let transport = Transport::for_client(settings)?;
        let secret =
            transport.secret().context("a token is signed with the cluster's secret (set security.secret_file)")?;
        let identity = Identity {
            user: self.user,
            groups: self.groups,
            role: if self.admin { Role::Administrator } else { Role::User },
            expires: Timestamp::now().after(self.lifetime),
        };
        outln!("{}", secret.issue_token(&identity).map_err(|error| Usage(error.to_string()))?)
    }
}
