//! The balancer, and the placement simulator.

mod balance;
mod compare;
mod experiment;
mod papers;
mod place;

use std::process::ExitCode;

use anyhow::Result;

use crate::Context;

#[derive(clap::Subcommand)]
pub enum Command {
    Balance(balance::Balance),
}

impl Command {
    pub async fn run(self, context: &Context) -> Result<ExitCode> {
        let Self::Balance(command) = self;
        command.run(context).await
    }
}

#[derive(clap::Subcommand)]
pub enum Sim {
    Place(place::Place),
    Compare(compare::Compare),
    Papers(papers::Papers),
}

impl Sim {
    pub async fn run(self, context: &Context) -> Result<ExitCode> {
        match self {
            Self::Place(command) => command.run(context).await?,
            Self::Compare(command) => command.run(context).await?,
            Self::Papers(command) => command.run()?,
        }
        Ok(ExitCode::SUCCESS)
    }
}
