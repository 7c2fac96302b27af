//! The `rdfs` command: thin commands over the other crates, one module for each family.

mod allocator;
mod cluster;
mod context;
mod daemon;
mod files;
mod operate;
mod placement;
mod repair;
mod shell;

use std::process::ExitCode;
use std::time::Duration;

use clap::{Parser, Subcommand};

use crate::context::Context;

/// A rack-aware distributed file system.
#[derive(Parser)]
#[command(name = "rdfs", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    context: Context,
}

#[derive(Subcommand)]
enum Command {
    #[command(flatten)]
    Cluster(cluster::Command),
    #[command(flatten)]
    Files(files::Command),
    #[command(flatten)]
    Operate(operate::Command),
    #[command(flatten)]
    Placement(placement::Command),
    #[command(flatten)]
    Repair(repair::Command),
    /// Simulate placement, repair and popularity, with the code that the NameNode runs
    #[command(subcommand)]
    Sim(Sim),
    #[command(flatten)]
    Daemon(daemon::Command),
    #[command(flatten)]
    Shell(shell::Command),
}

#[derive(Subcommand)]
enum Sim {
    #[command(flatten)]
    Placement(placement::Sim),
    #[command(flatten)]
    Repair(repair::Sim),
}

async fn run(Cli { command, context }: Cli) -> anyhow::Result<ExitCode> {
    match command {
        Command::Cluster(command) => command.run(&context).await,
        Command::Files(command) => command.run(&context).await,
        Command::Operate(command) => command.run(&context).await,
        Command::Placement(command) => command.run(&context).await,
        Command::Repair(command) => command.run(&context).await,
        Command::Sim(Sim::Placement(command)) => command.run(&context).await,
        Command::Sim(Sim::Repair(command)) => command.run(&context).await,
        Command::Daemon(command) => command.run(&context).await,
        Command::Shell(command) => command.run(&context).await,
    }
}

/// Half the cores run async tasks, since the kernel and the disk threads do as much work again. With
/// more, much of the time goes into waking each other. `TOKIO_WORKER_THREADS` sets another number.
fn runtime() -> std::io::Result<tokio::runtime::Runtime> {
    let mut builder = tokio::runtime::Builder::new_multi_thread();
    if std::env::var_os("TOKIO_WORKER_THREADS").is_none() {
        builder.worker_threads(std::thread::available_parallelism().map_or(1, |cores| cores.get().div_ceil(2)));
    }
    builder.enable_all().build()
}

fn main() -> ExitCode {
    allocator::keep_buffers();
    let mut cli: Cli = shell::parse();
    cli.context.gather_sets(std::env::args_os());
    let outcome = runtime().map_err(anyhow::Error::from).and_then(|runtime| {
        let outcome = runtime.block_on(run(cli));
        // Lets interrupted tasks remove their temporary files, without waiting on a hung call for ever.
        runtime.shutdown_timeout(Duration::from_millis(500));
        outcome
    });
    outcome.unwrap_or_else(|error| shell::report(&error))
}
