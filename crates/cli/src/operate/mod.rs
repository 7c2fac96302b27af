//! The commands that inspect and operate a cluster.

#[derive(clap::Subcommand)]
pub enum Command {}

impl Command {
    pub async fn run(self, _: &crate::Context) -> anyhow::Result<std::process::ExitCode> {
        match self {}
    }
}
