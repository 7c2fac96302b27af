//! A cluster that `rdfs cluster up` starts in a temporary directory.

use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};

use rdfs_client::Client;
use rdfs_core::Settings;
use rdfs_core::settings::Address;
use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;

use super::{Outcome, Ports, assert_same, binary, random_bytes, rdfs, run, run_with_input};

/// Cleans up when its stdin closes, which also happens when the test's process is killed.
const JANITOR: &str =
    r#"read -r _; "$0" cluster down --force --dir "$1/cluster"; [ -n "$RDFS_TEST_KEEP" ] || rm -rf "$1""#;
const LOG_LINES_ON_FAILURE: usize = 25;

/// The shape and settings of a cluster; by default one NameNode and three racks of two DataNodes.
#[derive(Default)]
pub struct Builder {
    arguments: Vec<String>,
    settings: Vec<(String, String)>,
}

impl Builder {
    /// As in `3x2` or `3,2,3`.
    pub fn racks(self, racks: &str) -> Self {
        self.flag("--racks", racks)
    }

    pub fn namenodes(self, count: u32) -> Self {
        self.flag("--namenodes", &count.to_string())
    }

    /// A setting for every daemon, command and client.
    pub fn set(mut self, key: &str, value: &str) -> Self {
        self.settings.push((key.to_owned(), value.to_owned()));
        self
    }

    pub fn set_node(self, node: &str, key: &str, value: &str) -> Self {
        self.flag("--set-node", &format!("{node}:{key}={value}"))
    }

    /// A killed DataNode is dead after 3 seconds, not 10.
    pub fn quick(self) -> Self {
        self.set("heartbeat.interval", "200ms").set("heartbeat.stale_after", "2s").set("heartbeat.dead_after", "3s")
    }

    fn flag(mut self, flag: &str, value: &str) -> Self {
        self.arguments.extend([flag.to_owned(), value.to_owned()]);
        self
    }

    /// Returns once the cluster accepts writes.
    #[track_caller]
    pub fn start(self) -> Cluster {
        let mut cluster = self.prepare();
        cluster.up(&[]).ok();
        cluster
    }

    /// Reserves the directory and the ports, and leaves [`Cluster::up`] to the test.
    pub fn prepare(self) -> Cluster {
        let root = tempfile::Builder::new().prefix("rdfs-test-").tempdir().unwrap().keep();
        std::fs::create_dir(root.join("local")).unwrap();
        let ports = Ports::reserve();
        let mut janitor = Command::new("sh");
        janitor.args(["-c", JANITOR]).arg(binary()).arg(&root).process_group(0);
        // With the lock as its stdout, the ports stay reserved until the daemons are gone.
        janitor.stdin(Stdio::piped()).stdout(ports.lock.try_clone().unwrap()).stderr(Stdio::null());
        let namenode = format!("127.0.0.1:{}", ports.first);
        let Self { arguments, settings } = self;
        Cluster { ports, root, janitor: janitor.spawn().unwrap(), namenode, first_arguments: arguments, settings }
    }
}

/// Dropping it kills every daemon, after printing the end of their logs if the test has failed.
pub struct Cluster {
    pub ports: Ports,
    root: PathBuf,
    janitor: Child,
    namenode: String,
    first_arguments: Vec<String>,
    settings: Vec<(String, String)>,
}

/// Starting and stopping.
impl Cluster {
    pub fn builder() -> Builder {
        Builder::default()
    }

    /// `rdfs cluster up`, with more arguments.
    pub fn up(&mut self, arguments: &[&str]) -> Outcome {
        let mut command = self.cluster_command(&["up", "--wait", "2m"]);
        if !arguments.contains(&"--port") {
            command.args(["--port", &self.ports.first.to_string()]);
        }
        let outcome = run(command.args(&self.first_arguments).args(arguments));
        if outcome.code == 0 {
            self.first_arguments.clear();
            self.namenode = self.status()["namenode"].as_str().unwrap().to_owned();
        }
        outcome
    }

    /// Stops every daemon with SIGTERM.
    #[track_caller]
    pub fn down(&self) {
        run(&mut self.cluster_command(&["down"])).ok();
    }

    /// Stops every daemon with SIGKILL.
    #[track_caller]
    pub fn kill_all(&self) {
        run(&mut self.cluster_command(&["down", "--force"])).ok();
    }

    /// Sends SIGKILL to a node or a rack, and returns once it is gone.
    #[track_caller]
    pub fn kill(&self, target: &str) {
        run(&mut self.cluster_command(&["kill", target])).ok();
    }

    /// Starts a node or a rack again, and returns once it has joined, if there is a leader to join.
    #[track_caller]
    pub fn start(&self, target: &str) {
        run(&mut self.cluster_command(&["start", target])).ok();
    }

    #[track_caller]
    pub fn signal(&self, node: &str, signal: Signal) {
        let pid = self.node(node).pid.unwrap_or_else(|| panic!("{node} is not running"));
        kill_process(Pid::from_raw(pid).unwrap(), signal).unwrap();
    }

    #[track_caller]
    pub fn pause(&self, node: &str) {
        self.signal(node, Signal::STOP);
    }

    #[track_caller]
    pub fn resume(&self, node: &str) {
        self.signal(node, Signal::CONT);
    }

    /// `rdfs cluster ARGUMENTS --dir DIR`.
    pub fn cluster_command(&self, arguments: &[&str]) -> Command {
        let mut command = self.command(&["cluster"]);
        command.args(arguments).arg("--dir").arg(self.dir());
        command
    }
}

/// Commands and clients.
impl Cluster {
    /// `rdfs ARGUMENTS` for this cluster, with [`local`](Self::local) files in its working directory.
    pub fn command(&self, arguments: &[&str]) -> Command {
        let mut command = rdfs(arguments);
        let variable = |key: &str| format!("RDFS_{}", key.to_uppercase().replace('.', "__"));
        command.envs(self.settings.iter().map(|(key, value)| (variable(key), value)));
        command.env("RDFS_NAMENODE", &self.namenode).current_dir(self.local(""));
        command
    }

    pub fn run(&self, arguments: &[&str]) -> Outcome {
        run(&mut self.command(arguments))
    }

    /// The stdout of a command that must succeed.
    #[track_caller]
    pub fn ok(&self, arguments: &[&str]) -> String {
        self.run(arguments).ok().text()
    }

    /// The document that a command prints with `--json`, whatever its exit code.
    #[track_caller]
    pub fn json(&self, arguments: &[&str]) -> Value {
        run(self.command(arguments).arg("--json")).json()
    }

    /// Stores [`random_bytes`] with `rdfs put FLAGS - REMOTE`, and returns them.
    #[track_caller]
    pub fn put_random(&self, remote: &str, seed: u64, length: usize, flags: &[&str]) -> Vec<u8> {
        let bytes = random_bytes(seed, length);
        run_with_input(self.command(&["put"]).args(flags).args(["-", remote]), &bytes).ok();
        bytes
    }

    /// Asserts that `rdfs cat` gives `expected`.
    #[track_caller]
    pub fn assert_holds(&self, remote: &str, expected: &[u8]) {
        assert_same(&self.run(&["cat", remote]).ok().stdout, expected);
    }

    /// A client of the library, for use inside a tokio runtime.
    pub fn client(&self) -> Client {
        Client::new(&self.namenodes(), &self.settings()).unwrap()
    }

    /// The value for `RDFS_NAMENODE`.
    pub fn namenode(&self) -> &str {
        &self.namenode
    }

    pub fn namenodes(&self) -> Vec<Address> {
        self.namenode.split(',').map(|address| address.parse().unwrap()).collect()
    }

    /// What [`Builder::set`] has set.
    pub fn settings(&self) -> Settings {
        Settings::from_pairs(self.settings.iter().cloned()).unwrap()
    }

    /// A path in a scratch directory that goes with the cluster.
    pub fn local(&self, name: impl AsRef<Path>) -> PathBuf {
        self.root.join("local").join(name)
    }

    pub fn dir(&self) -> PathBuf {
        self.root.join("cluster")
    }

    fn print_logs(&self) {
        let logs = walkdir::WalkDir::new(self.dir().join("logs")).min_depth(1).sort_by_file_name();
        for entry in logs.into_iter().flatten() {
            let node = entry.path().file_stem().unwrap_or_default().to_string_lossy();
            let log = self.log(&node);
            let lines: Vec<&str> = log.lines().collect();
            let end = lines[lines.len().saturating_sub(LOG_LINES_ON_FAILURE)..].join("\n");
            eprintln!("--- the end of {}\n{end}", entry.path().display());
        }
    }
}

impl Drop for Cluster {
    fn drop(&mut self) {
        if std::thread::panicking() {
            self.print_logs();
        }
        // Waiting closes its stdin first.
        self.janitor.wait().ok();
    }
}
