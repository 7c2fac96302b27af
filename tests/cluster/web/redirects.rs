//! Where a NameNode sends a client for a file's bytes.

use super::http::{ask, follow, send, split, webhdfs};
use crate::harness::{Cluster, assert_same, random_bytes, wait_until};

/// The name of the node that the first step of a request leads to.
fn destination(cluster: &Cluster, method: &str, url: &str, headers: &[&str]) -> String {
    let answer = send(method, url, headers, b"").is(307);
    let server = split(answer.header("Location")).0;
    cluster.nodes().into_iter().find(|node| split(&node.http).0 == server).map_or(server.to_owned(), |node| node.name)
}

#[test]
fn a_client_inside_goes_to_a_datanode_that_runs_and_any_other_stays() {
    let cluster = Cluster::builder().racks("3x1").set("block.replication", "2").start();
    let root = webhdfs(&cluster, "nn1");
    let bytes = cluster.put_random("/f", 1, 1000, &[]);
    let (open, create) = (format!("{root}/f?op=OPEN"), format!("{root}/g?op=CREATE"));
    let holders = cluster.holders("/f").remove(0);
    assert!(holders.contains(&destination(&cluster, "GET", &open, &[])));
    assert!(destination(&cluster, "PUT", &create, &[]).starts_with("dn"));
    let excluding = format!("{open}&excludedatanodes={}", split(&cluster.node(&holders[0]).http).0);
    assert_eq!(destination(&cluster, "GET", &excluding, &[]), holders[1]);

    // What a published container port or a tunnel looks like, and what a proxy does.
    assert_eq!(destination(&cluster, "PUT", &create, &["Host: localhost:1"]), "localhost:1");
    assert_eq!(destination(&cluster, "GET", &open, &["X-Forwarded-For: 192.0.2.1"]), "nn1");

    cluster.kill(&holders[0]);
    for _ in 0..5 {
        assert_eq!(destination(&cluster, "GET", &open, &[]), holders[1]);
        assert_ne!(destination(&cluster, "PUT", &create, &[]), holders[0]);
    }
    let location = ask("GET", &format!("{open}&noredirect=true")).json()["Location"].take();
    assert_same(&ask("GET", location.as_str().unwrap()).is(200).body, &bytes);
}

#[test]
fn any_namenode_of_three_serves_through_its_own_port_also_after_the_leader_dies() {
    let cluster = Cluster::builder().racks("3x1").namenodes(3).set("web.redirect", "namenode").start();
    let bytes = random_bytes(2, 600_000);
    let round_trip = |node: &str, path: &str| {
        let url = format!("{}/{path}", webhdfs(&cluster, node));
        assert_eq!(destination(&cluster, "PUT", &format!("{url}?op=CREATE"), &[]), node);
        follow("PUT", &format!("{url}?op=CREATE"), &bytes[..400_000]).is(201);
        follow("POST", &format!("{url}?op=APPEND"), &bytes[400_000..]).is(200);
        assert_same(&follow("GET", &format!("{url}?op=OPEN"), b"").is(200).body, &bytes);
    };
    let mut namenodes = vec!["nn1", "nn2", "nn3"];
    namenodes.iter().for_each(|node| round_trip(node, node));

    let leader = cluster.leader();
    cluster.kill(&leader);
    namenodes.retain(|node| *node != leader);
    namenodes.iter().for_each(|node| round_trip(node, &format!("{node}-later")));

    cluster.kill(namenodes[0]);
    let last = cluster.node(namenodes[1]).http;
    wait_until("the dashboard to say that there is no leader", || {
        let overview = ask("GET", &format!("{last}/dashboard/cluster")).json();
        let unreachable = overview["namenodes"].as_array().unwrap().iter().filter(|node| node["role"] == "unreachable");
        unreachable.count() == 2 && overview["cluster"].is_null()
    });
}
