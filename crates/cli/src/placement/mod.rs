//! The balancer, and the placement simulator.

#[derive(clap::Subcommand)]
pub enum Command {}

impl Command {
    pub async fn run(self, _: &crate::Context) -> anyhow::Result<std::process::ExitCode> {
        match self {}
    }
}

#[derive(clap::Subcommand)]
pub enum Sim {}

impl Sim {
    pub async fn run(self, _: &crate::Context) -> anyhow::Result<std::process::ExitCode> {
        match self {}
    }
}
