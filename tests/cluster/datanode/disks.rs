//! A failed or full disk takes only itself out of service.

use std::process::Command;

use super::data_files;
use super::extra::Extra;
use crate::harness::{Cluster, wait_until};

#[test]
fn the_replicas_of_a_failed_disk_are_made_again_and_the_node_goes_on() {
    let mut cluster = Cluster::builder().racks("2,1").quick().set("block.size", "64k").prepare();
    let [good, failing] = ["good", "failing"].map(|dir| cluster.local(dir));
    cluster.up(&["--set-node", &format!("dn1:datanode.dirs={},{}", good.display(), failing.display())]).ok();
    let before = cluster.put_random("/before", 1, 8 << 16, &[]);
    assert_eq!([&good, &failing].map(|dir| data_files(dir).len()), [4, 4]);

    std::fs::rename(&failing, cluster.local("unplugged")).unwrap();
    let after = cluster.put_random("/after", 2, 8 << 16, &[]);
    wait_until("the good disk to hold every block", || data_files(&good).len() == 16);
    cluster.wait_until_healthy();
    assert!(cluster.log("dn1").contains("out of service with 4 replicas") && !failing.exists());

    cluster.kill("dn2");
    cluster.kill("dn3");
    cluster.assert_holds("/before", &before);
    cluster.assert_holds("/after", &after);
}

#[test]
fn a_full_disk_keeps_its_replicas_and_the_other_takes_the_rest() {
    let own_mounts = ["unshare", "--map-root-user", "--mount", "sh", "-c"];
    if !Command::new("unshare")
        .args(&own_mounts[1..])
        .arg("mount -t tmpfs none /tmp")
        .status()
        .is_ok_and(|end| end.success())
    {
        return eprintln!("skipped: this system lets no process mount a small file system for itself");
    }
    let cluster = Cluster::builder().racks("1").quick().set("block.size", "64k").set("block.replication", "2").start();
    let script = r#"mkdir small && mount -t tmpfs -o size=512k none small && exec "$0" "$@""#;
    let _extra = Extra::join(&cluster, &[own_mounts.as_slice(), &[script]].concat(), "small,large");

    let bytes = cluster.put_random("/f", 1, 32 << 16, &[]);
    cluster.wait_until_healthy();
    let on_large = data_files(&cluster.local("large")).len();
    assert!((25..32).contains(&on_large), "{on_large} of 32 blocks are on the large disk");
    assert!(!cluster.log("extra").contains("out of service"));
    cluster.kill("dn1");
    cluster.assert_holds("/f", &bytes);
}
