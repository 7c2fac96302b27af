//! Copies trees between this machine and clusters.
//!
//! A transfer walks its sources twice. The first walk changes nothing: it finds what is in the way or
//! past a limit, and adds up the bytes. The second copies, many files at once. Neither keeps the tree
//! in memory.

mod input;
mod place;
mod plan;
mod run;
mod source;

use std::path::Path;

use anyhow::{Context as _, Result};
use rdfs_client::{Client, CreateOptions};
use rdfs_core::RemotePath;

pub use self::input::Input;
pub use self::place::Place;
use self::plan::Job;
pub use self::source::Source;
use super::Failures;
use super::remote::Entry;

/// What a transfer did.
#[derive(Debug, Default, Clone, Copy)]
pub struct Copied {
    pub files: u64,
    pub directories: u64,
    pub bytes: u64,
    /// The entries that were reported on stderr and passed over.
    pub failed: u64,
}

/// Makes `remote` a copy of the file or tree at `local`.
pub async fn upload(client: &Client, local: &Path, remote: &RemotePath) -> Result<Copied> {
    let source = Source::local(local).with_context(|| format!("cannot put {local:?}"))?;
    let job = Job { source, target: Place::Remote(client.clone(), remote.clone()) };
    Transfer::new("put", false, CreateOptions::new()).copy(&[job], &mut Failures::default()).await
}

/// Makes `local` a copy of the file or tree at `remote`.
pub async fn download(client: &Client, remote: &RemotePath, local: &Path) -> Result<Copied> {
    let entry = Entry::at(client, remote).await.with_context(|| format!("cannot get {remote}"))?;
    let job = Job { source: Source::remote(entry, false), target: Place::Local(local.to_owned()) };
    Transfer::new("get", false, CreateOptions::new()).copy(&[job], &mut Failures::default()).await
}

/// How to copy.
#[derive(Clone)]
pub struct Transfer {
    /// For messages, as in "cannot put".
    verb: &'static str,
    force: bool,
    options: CreateOptions,
}

impl Transfer {
    pub fn new(verb: &'static str, force: bool, options: CreateOptions) -> Self {
        Self { verb, force, options: options.staged(true).parents(true).overwrite(force) }
    }

    /// Copies `sources` to or into `target`, as `cp -r` would. `slash` says that it was written with one at its end.
    pub async fn copy_as_cp(
        &self,
        sources: Vec<Source>,
        target: Place,
        slash: bool,
        failures: &mut Failures,
    ) -> Result<()> {
        let jobs = plan::jobs(sources, &target, slash).await;
        self.copy(&jobs.with_context(|| format!("cannot {} to {target}", self.verb))?, failures).await.map(drop)
    }

    async fn copy(&self, jobs: &[Job], failures: &mut Failures) -> Result<Copied> {
        let bytes = self.survey(jobs).await?;
        self.run(jobs, bytes, failures).await
    }

    fn failure(&self, source: &Place) -> String {
        format!("cannot {} {source}", self.verb)
    }
}
