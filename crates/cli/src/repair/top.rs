//! `rdfs top`: the most read files, and what popularity decided about each.

use std::time::Duration;

use anyhow::{Context as _, Result};
use rdfs_core::{Escaped, format_duration};
use serde_json::json;

use crate::Context;
use crate::shell::{self, Table, outln};

#[derive(clap::Args)]
pub struct Top {
    /// The most files to list
    #[arg(short = 'n', long, default_value_t = 20, value_name = "N", value_parser = clap::value_parser!(u8).range(1..=100))]
    limit: u8,
    /// Print one JSON document
    #[arg(long)]
    json: bool,
}

impl Top {
    pub async fn run(self, context: &Context) -> Result<()> {
        let list = context.client()?.admin().hot_files().await.context("cannot list the hot files")?;
        let files = list.files.iter().take(self.limit.into());
        if self.json {
            let files = files.map(|file| {
                json!({
                    "path": file.path, "reads": file.reads, "popularity": file.popularity,
                    "replication": file.replication, "wanted": file.wanted, "decision": file.decision,
                })
            });
            let files: Vec<_> = files.collect();
            return shell::json(&json!({ "enabled": list.enabled, "window_ms": list.window_ms, "files": files }));
        }
        let window = format_duration(Duration::from_millis(list.window_ms));
        if list.files.is_empty() {
            outln!("No file was read in the last window of {window}.")?;
        } else {
            let reads = format!(">READS/{window}");
            let mut table = Table::new([&reads, ">POPULARITY", ">REPLICAS", ">WANTED", "DECISION", "PATH"]);
            for file in files {
                let (popularity, decision) = (format!("{:.3}", file.popularity), Escaped(&file.decision));
                table.row(&[
                    &file.reads,
                    &popularity,
                    &file.replication,
                    &file.wanted,
                    &decision,
                    &Escaped(&file.path),
                ]);
            }
            table.print()?;
        }
        if !list.enabled {
            shell::note("popularity.enabled is false, so no decision is carried out");
        }
        Ok(())
    }
}
