//! A transfer that is cut off leaves no partial file under the final name, and harms no old one.

use std::fs;
use std::io::Write;
use std::os::unix::process::ExitStatusExt;
use std::process::{Child, Stdio};

use rustix::process::{Pid, Signal, kill_process};

use super::{listed, local_tree, small_cluster, store, write};
use crate::harness::{random_bytes, wait_until};

const SIGNALS: [Signal; 3] = [Signal::INT, Signal::TERM, Signal::KILL];

/// A command that is ended with the test, however that goes.
struct Running(Child);

impl Running {
    /// Sends `signal`, and checks that the shell would be told so.
    fn interrupt(mut self, signal: Signal) {
        let _open_until_the_end = self.0.stdin.take();
        kill_process(Pid::from_child(&self.0), signal).unwrap();
        let status = self.0.wait().unwrap();
        assert_eq!(status.signal().or(status.code().map(|code| code - 128)), Some(signal.as_raw()));
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.0.kill().and_then(|()| self.0.wait());
    }
}

#[test]
fn an_interrupted_put_changes_no_name() {
    let cluster = small_cluster();
    store(&cluster, "/old");

    for signal in SIGNALS {
        for target in ["/old", "/new"] {
            let mut put = Running(cluster.command(&["put", "-f", "-", target]).stdin(Stdio::piped()).spawn().unwrap());
            // This is more than a pipe holds, so the put is under way when it returns.
            put.0.stdin.as_mut().unwrap().write_all(&random_bytes(1, 1 << 20)).unwrap();
            put.interrupt(signal);
        }
        assert_eq!(listed(&cluster, &["/"]), ["/old"]);
        assert_eq!(cluster.ok(&["cat", "/old"]), "/old");
    }

    store(&cluster, "/new");
}

#[test]
fn an_interrupted_get_leaves_the_old_file() {
    let cluster = small_cluster();
    cluster.put_random("/file", 1, 1 << 20, &[]);
    write(&cluster, "into/file", "old");
    for node in ["dn1", "dn2", "dn3"] {
        cluster.pause(node);
    }

    for signal in SIGNALS {
        let get = Running(cluster.command(&["get", "-f", "/file", "into"]).spawn().unwrap());
        wait_until("the temporary file is there", || local_tree(&cluster, "into").len() == 2);
        get.interrupt(signal);

        assert_eq!(fs::read(cluster.local("into/file")).unwrap(), b"old");
        assert_eq!(local_tree(&cluster, "into").len(), if signal == Signal::KILL { 2 } else { 1 });
    }
}
