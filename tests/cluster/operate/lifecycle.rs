//! `rdfs cluster`: what its directory remembers, and which processes it touches.

use std::process::{Command, Stdio};

use rustix::process::Signal;
use serde_json::{Value, json};

use super::pids;
use crate::harness::{Cluster, rdfs, run, wait_until};

#[test]
fn a_cluster_remembers_its_shape_ports_and_settings() {
    let builder = Cluster::builder().racks("2,1").set_node("dn3", "datanode.capacity", "64M");
    let mut cluster = builder.prepare();
    std::fs::write(cluster.local("saved on windows.toml"), "\u{feff}[block]\r\nreplication = 2\r\n").unwrap();
    cluster.up(&["--config", "saved on windows.toml"]).ok();
    let layout = |cluster: &Cluster| -> Vec<_> {
        cluster.nodes().into_iter().map(|node| (node.name, node.role, node.rack, node.address, node.dir)).collect()
    };
    let before = layout(&cluster);
    let racks: Vec<_> = before.iter().map(|node| (node.0.as_str(), node.2.as_deref())).collect();
    assert_eq!(racks, [("nn1", None), ("dn1", Some("/rack1")), ("dn2", Some("/rack1")), ("dn3", Some("/rack2"))]);
    assert_eq!(cluster.namenode(), format!("127.0.0.1:{}", cluster.ports.first));

    cluster.down();
    run(rdfs(&["cluster", "up", "--wait", "2m", "--dir"]).arg(cluster.dir())).ok();
    assert_eq!(layout(&cluster), before);
    cluster.put_random("/f", 1, 1, &[]);
    assert_eq!(cluster.json(&["stat", "/f"])["replication"], 2);
    assert_eq!(cluster.reported("dn3")["capacity"], 64 << 20);

    let git = |arguments: &[&str]| run(Command::new("git").args(arguments).current_dir(cluster.dir().join(".."))).ok();
    git(&["init", "--quiet"]);
    assert_eq!(git(&["status", "--porcelain", "cluster"]).text(), "");
}

#[test]
fn up_starts_only_what_is_stopped_and_adds_nodes() {
    let mut cluster = Cluster::builder().racks("2x2").start();
    let bytes = cluster.put_random("/f", 1, 1000, &[]);
    let before = pids(&cluster);
    cluster.kill("rack2");
    assert_eq!(pids(&cluster), [before[0], before[1], before[2], None, None]);

    cluster.up(&["--racks", "2,2,1", "--namenodes", "3"]).ok();
    let after = pids(&cluster);
    assert!(after.len() == 8 && after.iter().all(Option::is_some), "{after:?}");
    assert_eq!([after[0], after[3], after[4]], before[..3]);
    assert_eq!(cluster.reported("dn5")["rack"], "/rack3");
    let namenodes = cluster.json(&["admin", "namenodes"]);
    let mut roles: Vec<_> = namenodes.as_array().unwrap().iter().map(|node| node["role"].as_str().unwrap()).collect();
    roles.sort_unstable();
    assert_eq!(roles, ["follower", "follower", "leader"]);

    cluster.kill("nn1");
    cluster.assert_holds("/f", &bytes);
    cluster.up(&["--racks", "2x2"]).fails(1, "would drop DataNodes");
    cluster.up(&["--namenodes", "1"]).fails(1, "has 3 NameNodes");
    cluster.ok(&["admin", "remove-namenode", "nn1"]);
    assert_eq!(cluster.json(&["admin", "namenodes"]).as_array().unwrap().len(), 2);
}

#[test]
fn a_pid_that_another_process_has_taken_is_left_alone() {
    let mut cluster = Cluster::builder().racks("1").start();
    cluster.kill("dn1");
    // It ends when its stdin closes, however this test ends.
    let mut stranger = Command::new("cat").stdin(Stdio::piped()).spawn().unwrap();
    std::fs::write(cluster.dir().join("run/dn1.pid"), stranger.id().to_string()).unwrap();

    assert_eq!(cluster.node("dn1").pid, None);
    cluster.kill("dn1");
    cluster.down();
    cluster.up(&[]).ok();
    assert_eq!(cluster.reported("dn1")["state"], "live");
    assert!(stranger.wait().unwrap().success());
}

#[test]
fn sigterm_and_sigint_stop_a_daemon_cleanly_and_json_logs_are_all_json() {
    let mut cluster = Cluster::builder().racks("2").set("log.format", "json").start();
    let bytes = cluster.put_random("/f", 1, 1000, &["--replication", "2"]);
    cluster.signal("dn1", Signal::INT);
    wait_until("dn1 to stop", || cluster.node("dn1").pid.is_none());
    cluster.pause("dn2");
    assert_eq!(run(&mut cluster.cluster_command(&["down"])).ok().stderr, "");
    for node in ["nn1", "dn1", "dn2"] {
        let events: Vec<Value> = cluster.log(node).lines().map(|line| serde_json::from_str(line).unwrap()).collect();
        assert_eq!(events.iter().filter(|event| event["message"] == json!("stopped")).count(), 1, "{node}");
    }
    cluster.up(&[]).ok();
    cluster.assert_holds("/f", &bytes);
}

#[test]
fn a_cluster_with_a_secret_starts_and_takes_the_tokens_that_it_signs() {
    let mut cluster = Cluster::builder().racks("1").prepare();
    std::fs::write(cluster.local("secret"), "sixteen bytes or more\n").unwrap();
    cluster.up(&["--set", "security.secret_file=secret"]).ok();
    cluster.run(&["report"]).fails(1, "needs a token");
    cluster.run(&["admin", "token", "ana"]).fails(1, "set security.secret_file");

    let token = |flags: &[&str]| {
        let mut command = cluster.command(&["admin", "token", "ana", "--set", "security.secret_file=secret"]);
        run(command.args(flags)).ok().text()
    };
    let with = |token: &str, arguments: &[&str]| run(cluster.command(arguments).env("RDFS_TOKEN", token));
    with(&token(&[]), &["report"]).ok();
    with(&token(&[]), &["admin", "safemode", "enter"]).fails(1, "administrator");
    with(&token(&["--admin"]), &["admin", "safemode", "enter"]).ok();
    let brief = token(&["--lifetime", "1ms"]);
    wait_until("the token to expire", || with(&brief, &["report"]).stderr.contains("expired"));
}
