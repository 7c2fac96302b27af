//! Bad input to `rdfs cluster` and to the daemons gets one line with the cause, and changes nothing.

use std::fs;
use std::net::TcpListener;

use super::pids;
use crate::harness::{Cluster, run};

#[test]
fn a_cluster_that_cannot_start_leaves_nothing_behind() {
    let mut cluster = Cluster::builder().racks("2").prepare();
    fs::write(cluster.local("short"), "secret").unwrap();
    for (arguments, code, cause) in [
        (["--set", "block.sise=1M"], 2, "did you mean block.size?"),
        (["--set", "heartbeat.interval=5s"], 2, "heartbeat.stale_after must be"),
        (["--set", "datanode.dirs=/tmp"], 2, "use --set-node"),
        (["--set-node", "dn3:datanode.capacity=1G"], 2, "choose nn1 or dn1 to dn2"),
        (["--config", "absent.toml"], 1, "cannot read the settings file"),
        (["--set", "security.secret_file=short"], 1, "shorter than 16 bytes"),
        (["--set-node", "dn2:log.level=chatty"], 1, "dn2 cannot start: log.level"),
        (["--set-node", "dn2:datanode.dirs=short"], 1, "dn2 cannot start"),
        (["--set-node=dn2:datanode.dirs=short", "--set=log.format=json"], 1, "dn2 cannot start"),
    ] {
        cluster.up(&arguments).fails(code, cause);
        assert!(!cluster.dir().exists(), "{arguments:?}");
    }
    let taken = TcpListener::bind(cluster.namenode()).unwrap();
    cluster.up(&[]).fails(1, "the port is in use");
    assert!(!cluster.dir().exists());
    drop(taken);

    run(&mut cluster.cluster_command(&["status"])).fails(1, "there is no cluster in");
    cluster.run(&["report"]).fails(1, cluster.namenode());
    // A daemon that was left running would hold its port.
    cluster.up(&[]).ok();
    run(&mut cluster.cluster_command(&["kill", "dn3"])).fails(1, "there is no node or rack \"dn3\"");
}

#[test]
fn a_directory_that_is_not_this_versions_cluster_is_left_as_it_is() {
    let mut cluster = Cluster::builder().prepare();
    fs::create_dir_all(cluster.dir().join("logs")).unwrap();
    cluster.up(&[]).fails(1, "is not a cluster");
    for (plan, cause) in [("format = 2", "has format 2"), ("format = 1", "is damaged"), ("\0", "is damaged")] {
        fs::write(cluster.dir().join("cluster.toml"), plan).unwrap();
        cluster.up(&[]).fails(1, cause);
    }
    assert_eq!(fs::read_dir(cluster.dir()).unwrap().count(), 2);
}

#[test]
fn a_daemon_refuses_a_port_or_a_directory_that_is_in_use() {
    let cluster = Cluster::builder().racks("1").start();
    for (role, node, dir_key) in [("namenode", cluster.node("nn1"), "dir"), ("datanode", cluster.node("dn1"), "dirs")] {
        let daemon = |dir: &str, listen: &str| {
            let settings = [(dir_key, dir), ("listen", listen), ("http_listen", &cluster.ports.spare(1))];
            run(cluster
                .command(&[role])
                .args(settings.map(|(key, value)| format!("--set={role}.{key}={value}")))
                .env("RDFS_LOG__LEVEL", "error"))
        };
        daemon(node.dir.to_str().unwrap(), &cluster.ports.spare(0)).fails(1, "locked");
        daemon(role, &node.address).fails(1, "the port is in use");
        cluster.run(&[role, "--set", "log.levle=info"]).fails(2, "did you mean log.level?");
    }
    cluster.ok(&["admin", "health", "nn1", "dn1"]);
}

#[test]
fn a_namenode_that_has_lost_its_metadata_stops_the_start_and_harms_no_replica() {
    let mut cluster = Cluster::builder().racks("2").start();
    let bytes = cluster.put_random("/f", 1, 1000, &["--replication", "2"]);
    cluster.down();
    let (directory, aside) = (cluster.node("nn1").dir, cluster.local("aside"));
    fs::rename(&directory, &aside).unwrap();

    cluster.up(&["--set", "block.replication=7"]).fails(1, "belong to cluster");
    assert_eq!(pids(&cluster), [None; 3]);

    fs::remove_dir_all(&directory).unwrap();
    fs::rename(&aside, &directory).unwrap();
    cluster.up(&[]).ok();
    cluster.assert_holds("/f", &bytes);
    cluster.put_random("/g", 1, 0, &[]);
    assert_eq!(cluster.json(&["stat", "/g"])["replication"], 3, "the failed start's setting was kept");
}
