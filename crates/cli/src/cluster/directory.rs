//! A cluster's directory: `cluster.toml`, one data directory for each node, `logs/` and `run/`.

use std::fs::{self, File};
use std::io::{ErrorKind, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context as _, Result, anyhow, bail};

use super::plan::{FORMAT, Node, Plan, Role};

const PLAN: &str = "cluster.toml";
const OWN_NAMES: [&str; 4] = [PLAN, ".gitignore", "logs", "run"];
/// It names only what is ours, since the directory may hold other things.
const IGNORED: &str = "/.gitignore\n/cluster.toml\n/logs/\n/run/\n/nn[0-9]*/\n/dn[0-9]*/\n";

#[derive(Clone)]
pub struct Directory(PathBuf);

impl Directory {
    pub fn new(path: &Path) -> Result<Self> {
        Ok(Self(std::path::absolute(path).with_context(|| format!("cannot use {path:?} as a directory"))?))
    }

    pub fn path(&self) -> &Path {
        &self.0
    }

    /// Where a node keeps its data; for a DataNode with several disks, the first.
    pub fn data(&self, node: &Node) -> PathBuf {
        match node.role {
            Role::NameNode => self.0.join(&node.settings.namenode.dir),
            Role::DataNode => self.0.join(node.settings.datanode.dirs.first().map_or(Path::new(""), |dir| dir)),
        }
    }

    pub fn log(&self, node: &str) -> PathBuf {
        self.0.join(format!("logs/{node}.log"))
    }

    pub fn pid_file(&self, node: &str) -> PathBuf {
        self.0.join(format!("run/{node}.pid"))
    }

    pub fn settings_file(&self, node: &str) -> PathBuf {
        self.0.join(format!("run/{node}.toml"))
    }

    /// Lets one command at a time start and stop daemons, until the file is dropped.
    pub fn lock(&self) -> Result<File> {
        let locked = File::open(&self.0).and_then(|directory| directory.lock().map(|()| directory));
        locked.with_context(|| format!("cannot lock {:?}", self.0))
    }

    /// The stored plan, if there is a cluster here.
    pub fn find_plan(&self) -> Result<Option<Plan>> {
        let path = self.0.join(PLAN);
        let content = match fs::read(&path) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
            Err(error) if error.kind() == ErrorKind::NotADirectory => {
                bail!("{:?} is not a directory (choose another --dir)", self.0)
            }
            content => content.with_context(|| format!("cannot read {path:?}"))?,
        };
        let damaged = || anyhow!("{path:?} is damaged, or is not rdfs's (restore it, or choose another --dir)");
        let table: toml::Table =
            rdfs_core::decode_text(&content).ok().and_then(|text| text.parse().ok()).ok_or_else(damaged)?;
        let format = table.get("format").and_then(toml::Value::as_integer).ok_or_else(damaged)?;
        if format > FORMAT.into() {
            bail!("{path:?} has format {format}, and this rdfs reads up to {FORMAT} (use a newer rdfs)");
        }
        table.try_into().ok().filter(Plan::is_sound).map(Some).ok_or_else(damaged)
    }

    pub fn plan(&self) -> Result<Plan> {
        self.find_plan()?.with_context(|| {
            format!("there is no cluster in {:?} (start one with `rdfs cluster up`, or name it with --dir)", self.0)
        })
    }

    /// Refuses to found a cluster where it would write over what somebody else has put there.
    pub fn check_vacant(&self, nodes: &[Node]) -> Result<()> {
        match self.own_paths(nodes).find(|path| path.symlink_metadata().is_ok()) {
            Some(path) => bail!("{path:?} exists, and {:?} is not a cluster (choose another --dir)", self.0),
            None => Ok(()),
        }
    }

    /// Stores the plan in one step.
    pub fn save(&self, plan: &Plan) -> Result<()> {
        let save = || -> Result<()> {
            let mut file = tempfile::NamedTempFile::new_in(&self.0)?;
            write!(file, "# Written by `rdfs cluster up`.\n{}", toml::to_string(plan)?)?;
            file.as_file().sync_all()?;
            file.persist(self.0.join(PLAN))?;
            File::open(&self.0)?.sync_all()?;
            Ok(fs::write(self.0.join(".gitignore"), IGNORED)?)
        };
        save().with_context(|| format!("cannot write in {:?}", self.0))
    }

    /// Takes back a cluster that never came up, for which [`check_vacant`](Self::check_vacant) passed.
    pub fn vacate(&self, nodes: &[Node]) {
        for path in self.own_paths(nodes) {
            // What cannot be removed is named by the next `cluster up`.
            let _ = fs::remove_file(&path).or_else(|_| fs::remove_dir_all(&path));
        }
    }

    fn own_paths(&self, nodes: &[Node]) -> impl Iterator<Item = PathBuf> {
        OWN_NAMES.into_iter().chain(nodes.iter().map(|node| node.name.as_str())).map(|name| self.0.join(name))
    }
}
