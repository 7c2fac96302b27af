//! The daemons, in the foreground, for containers and service managers.

mod logging;
mod process;

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;
use rdfs_core::Settings;
use rdfs_core::settings::Address;
use rdfs_datanode::DataNode;
use rdfs_namenode::NameNode;
use rdfs_web::{Daemon, WebServer};
use tokio_util::sync::CancellationToken;

use crate::Context;
use crate::shell::outln;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Run a NameNode, which keeps the names of files and knows where their blocks are
    #[command(after_help = "Examples:
  rdfs namenode --config /etc/rdfs/rdfs.toml
  rdfs namenode --set namenode.dir=/srv/meta --restore monday.backup")]
    Namenode {
        /// Fill an empty namenode.dir from a file that `rdfs admin backup` wrote, and exit
        #[arg(long, value_name = "FILE")]
        restore: Option<PathBuf>,
    },
    /// Run a DataNode, which stores blocks
    #[command(after_help = "Examples:
  rdfs datanode --namenode nn1:8020,nn2:8020,nn3:8020 --config /etc/rdfs/rdfs.toml
  rdfs datanode --set datanode.dirs=/disk1,/disk2 --set datanode.rack=/rack1")]
    Datanode,
}

impl Command {
    pub async fn run(self, context: &Context) -> Result<ExitCode> {
        let settings = context.settings()?;
        match self {
            Self::Namenode { restore: Some(file) } => {
                rdfs_namenode::restore(&file, &settings)?;
                outln!(
                    "Restored {file:?} into {:?}. The NameNode will start on it in safe mode.",
                    settings.namenode.dir
                )?;
                Ok(ExitCode::SUCCESS)
            }
            Self::Namenode { restore: None } => serve(&settings, |stop| namenode(&settings, stop)).await,
            Self::Datanode => serve(&settings, |stop| datanode(&settings, &context.namenode, stop)).await,
        }
    }
}

async fn serve(settings: &Settings, daemon: impl AsyncFnOnce(CancellationToken) -> Result<()>) -> Result<ExitCode> {
    logging::install(&settings.log)?;
    process::raise_open_file_limit();
    tokio::spawn(crate::allocator::trim_regularly());
    match daemon(process::stop_on_signal()?).await {
        Ok(()) => {
            tracing::info!("stopped");
            Ok(ExitCode::SUCCESS)
        }
        // Whatever reads JSON logs gets the last and most important line as JSON too.
        Err(error) if logging::is_json(&settings.log) && tracing::enabled!(tracing::Level::ERROR) => {
            tracing::error!("{error:#}");
            Ok(ExitCode::FAILURE)
        }
        Err(error) => Err(error),
    }
}

// The HTTP server binds first in both, since it installs the recorder of metrics.

async fn namenode(settings: &Settings, stop: CancellationToken) -> Result<()> {
    let web = WebServer::bind(Daemon::NameNode, settings).await?;
    let node = NameNode::start(settings).await?;
    let (status, own) = (node.status(), [node.address()]);
    tokio::try_join!(node.run(stop.clone()), web.run(&own, move || status.ready(), stop))?;
    Ok(())
}

async fn datanode(settings: &Settings, namenodes: &[Address], stop: CancellationToken) -> Result<()> {
    let web = WebServer::bind(Daemon::DataNode, settings).await?;
    let node = DataNode::start(settings, namenodes, web.address().as_str()).await?;
    let status = node.status();
    tokio::try_join!(node.run(stop.clone()), web.run(namenodes, move || status.ready(), stop))?;
    Ok(())
}
