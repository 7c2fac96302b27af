//! `rdfs sim papers`

use std::{
    fs,
    path::{Path, PathBuf},
};

use anyhow::{Context as _, Result};
use rdfs_sim::{Part, Report, papers::PAPERS};

use crate::shell::{self, Progress, Table, outln};

/// The width of paragraphs.
const COLUMNS: usize = 100;

/// Run the papers' experiments again, and show their figures beside ours
#[derive(clap::Args)]
#[command(after_help = "Examples:
  rdfs sim papers
  rdfs sim papers five-policies --out results")]
pub struct Papers {
    /// Only these papers [default: all]
    #[arg(value_name = "PAPER", value_parser = PAPERS.map(|(name, _)| name))]
    only: Vec<String>,
    /// Also write the plots as SVG files here, and a page of everything as papers.md
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// The same seed gives the same result
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
}

impl Papers {
    pub fn run(self) -> Result<()> {
        if let Some(out) = &self.out {
            fs::create_dir_all(out).with_context(|| format!("cannot create the directory {out:?}"))?;
        }
        let mut papers = PAPERS.to_vec();
        papers.retain(|(name, _)| self.only.is_empty() || self.only.iter().any(|only| only == name));
        let progress = Progress::items("papers", Some(papers.len() as u64));
        let reports = papers.iter().map(|(_, paper)| paper(self.seed).inspect(|_| progress.advance(1)));
        let reports = reports.collect::<Result<Vec<_>, _>>()?;
        drop(progress);
        if let Some(out) = &self.out {
            save(&reports, out, self.seed)?;
        }
        reports.iter().try_for_each(print)?;
        match &self.out {
            Some(out) => shell::note(format!("wrote {:?} and its plots", out.join("papers.md"))),
            None => shell::note("add --out DIR for the plots"),
        }
        Ok(())
    }
}

fn save(reports: &[Report], out: &Path, seed: u64) -> Result<()> {
    let write = |name: &str, content: &str| {
        let path = out.join(name);
        fs::write(&path, content).with_context(|| format!("cannot write {path:?}"))
    };
    let mut page = format!("# The papers' experiments\n\nWritten by `rdfs sim papers --seed {seed} --out DIR`.\n");
    for report in reports {
        page = page + "\n" + &report.markdown();
        for part in &report.parts {
            if let Part::Plot(plot) = part {
                write(&plot.file_name, &plot.svg)?;
            }
        }
    }
    write("papers.md", &page)
}

fn print(report: &Report) -> Result<()> {
    outln!("{}\n{}\n", report.title, "=".repeat(report.title.chars().count()))?;
    report.parts.iter().try_for_each(|part| match part {
        Part::Text(text) => outln!("{}\n", rdfs_sim::wrap(text, COLUMNS).join("\n")),
        Part::Table(figures) => {
            let mut table = Table::new(&figures.headings);
            figures.rows.iter().for_each(|row| table.cells(row));
            outln!("{table}")
        }
        Part::Plot(_) => Ok(()),
    })
}
