//! How the command meets the shell: errors, exit codes and completions.

#[derive(clap::Subcommand)]
pub enum Command {}

impl Command {
    pub async fn run(self, _: &crate::Context) -> anyhow::Result<std::process::ExitCode> {
        match self {}
    }
}

/// Prints why a command failed, and gives its exit code.
pub fn report(error: &anyhow::Error) -> std::process::ExitCode {
    eprintln!("rdfs: {error:#}");
    std::process::ExitCode::from(if error.is::<crate::context::Usage>() { 2 } else { 1 })
}
