//! The commands that work with files.

mod attributes;
mod bench;
mod content;
mod copy;
mod failures;
mod list;
mod mode;
mod names;
mod remote;
mod replication;
mod space;
mod transfer;

use std::process::ExitCode;

use anyhow::Result;

use self::failures::Failures;
pub use self::remote::{Clusters, Operand};
pub use self::transfer::{download, upload};
use crate::Context;

/// How many calls to the NameNode a command keeps in flight, so that they share its disk syncs.
const CALLS_IN_FLIGHT: usize = 64;

#[derive(clap::Subcommand)]
pub enum Command {
    Put(copy::Put),
    Get(copy::Get),
    Cat(content::Cat),
    Append(content::Append),
    Ls(list::Ls),
    Stat(list::Stat),
    Mkdir(names::Mkdir),
    Mv(names::Mv),
    Rm(names::Rm),
    Cp(copy::Cp),
    Du(space::Du),
    Df(space::Df),
    Checksum(content::Checksum),
    Truncate(content::Truncate),
    Chmod(attributes::Chmod),
    Chown(attributes::Chown),
    Setrep(replication::Setrep),
    Quota(space::Quota),
    Bench(Box<bench::Bench>),
}

impl Command {
    pub async fn run(self, context: &Context) -> Result<ExitCode> {
        let clusters = &Clusters::new(context)?;
        let failures = &mut Failures::default();
        let outcome = match self {
            Self::Put(command) => command.run(clusters, failures).await,
            Self::Get(command) => command.run(clusters, failures).await,
            Self::Cat(command) => command.run(clusters, failures).await,
            Self::Append(command) => command.run(clusters).await,
            Self::Ls(command) => command.run(clusters, failures).await,
            Self::Stat(command) => command.run(clusters, failures).await,
            Self::Mkdir(command) => command.run(clusters, failures).await,
            Self::Mv(command) => command.run(clusters, failures).await,
            Self::Rm(command) => command.run(clusters, failures).await,
            Self::Cp(command) => command.run(clusters, failures).await,
            Self::Du(command) => command.run(clusters, failures).await,
            Self::Df(command) => command.run(clusters).await,
            Self::Checksum(command) => command.run(clusters, failures).await,
            Self::Truncate(command) => command.run(clusters, failures).await,
            Self::Chmod(command) => command.run(clusters, failures).await,
            Self::Chown(command) => command.run(clusters, failures).await,
            Self::Setrep(command) => command.run(clusters, failures).await,
            Self::Quota(command) => command.run(clusters, failures).await,
            Self::Bench(command) => command.run(clusters).await,
        };
        clusters.settle().await;
        outcome.map(|()| if failures.count() == 0 { ExitCode::SUCCESS } else { ExitCode::FAILURE })
    }
}
