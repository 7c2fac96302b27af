//! The log is on the disk before a reply, as the NameNode's system calls show.

use std::process::{Child, Command, Stdio};

use rdfs_client::{Client, CreateOptions};

use crate::datanode::trace::{self, Call};
use crate::harness::{Cluster, binary, eventually, wait_for};

struct Traced(Child);

impl Drop for Traced {
    fn drop(&mut self) {
        self.0.kill().and_then(|()| self.0.wait()).ok();
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn the_log_is_synced_before_a_change_is_acknowledged() {
    if !trace::available() {
        return;
    }
    let cluster = Cluster::builder().prepare();
    let (file, address) = (cluster.local("trace"), cluster.ports.spare(0));
    // With slow syncs, a reply that does not wait for one overtakes it.
    let wrapper = trace::wrapper(&file, "delay_enter=20ms");
    let mut command = Command::new(&wrapper[0]);
    command.args(&wrapper[1..]).arg(binary()).arg("namenode").current_dir(cluster.local("")).stderr(Stdio::null());
    for setting in [format!("listen={address}"), format!("http_listen={}", cluster.ports.spare(1)), "dir=meta".into()] {
        command.arg(format!("--set=namenode.{setting}"));
    }
    let _namenode = Traced(command.spawn().unwrap());
    let client = Client::new(&[address.parse().unwrap()], &cluster.settings()).unwrap();
    eventually("the NameNode", async || client.stat("/").await).await;

    let (mut writers, mut previous) = (Vec::new(), 0);
    for name in (0..5).map(|n| format!("file-{n}")) {
        // The reply to this change holds the name, and so can be found in the trace.
        writers.push(client.create(format!("/{name}"), &CreateOptions::new()).await.unwrap());
        let (calls, reply) = wait_for("the reply in the trace", || {
            let calls = trace::read(&file);
            calls
                .iter()
                .find(|call| call.sends(name.as_bytes()))
                .map(|call| call.began)
                .map(|at| (calls, at))
                .ok_or("absent")
        });
        let before =
            |path: &'static str| calls.iter().filter(move |call| call.ended < reply && call.target().ends_with(path));
        let written = before("meta/log/db").rfind(|call| call.is_write()).unwrap().ended;
        assert!(written > previous, "nothing was logged for {name}");
        assert!(before("meta/log/db").any(|call| call.is_sync() && call.began > written), "{name} was not synced");
        assert!(["meta", "meta/log"].into_iter().all(|directory| before(directory).any(Call::is_sync)));
        previous = reply;
    }
}
