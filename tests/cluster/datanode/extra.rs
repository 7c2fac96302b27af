//! A DataNode that a test starts itself, to run it under another program.

use std::process::{Child, Command, Stdio};

use crate::harness::{Cluster, binary};

/// The DataNode `extra`. Dropping it kills it.
pub struct Extra(Child);

impl Extra {
    /// `wrapper` must become the program that its last arguments name, so that its process is the daemon's.
    pub fn join(cluster: &Cluster, wrapper: &[&str], dirs: &str) -> Self {
        let mut command = Command::new(wrapper[0]);
        command.args(&wrapper[1..]).arg(binary()).args(["datanode", "--namenode", cluster.namenode()]);
        let (listen, http) = (cluster.ports.spare(0), cluster.ports.spare(1));
        for setting in
            [format!("listen={listen}"), format!("http_listen={http}"), format!("dirs={dirs}"), "name=extra".into()]
        {
            command.args(["--set", &format!("datanode.{setting}")]);
        }
        let log = std::fs::File::create(cluster.dir().join("logs/extra.log")).unwrap();
        let extra = Self(command.current_dir(cluster.local("")).stdout(Stdio::null()).stderr(log).spawn().unwrap());
        cluster.wait_for_state("extra", "live");
        extra
    }
}

impl Drop for Extra {
    fn drop(&mut self) {
        self.0.kill().and_then(|()| self.0.wait()).ok();
    }
}
