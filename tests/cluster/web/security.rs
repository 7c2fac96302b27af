//! Tokens, other sites' pages, and TLS.

use std::process::Command;
use std::time::Duration;

use rdfs_core::Timestamp;
use rdfs_core::security::{Access, Identity, Role, Secret};

use super::http::{ask, follow, send, split, webhdfs};
use crate::harness::{Cluster, run};
use crate::security::tls::write_certificates;

const SECRET: &str = "the secret of the cluster under test";

fn token(secret: &str, user: &str, role: Role, lifetime: Duration) -> String {
    let identity = Identity { user: user.into(), groups: vec![], role, expires: Timestamp::now().after(lifetime) };
    Secret::new(secret.as_bytes()).unwrap().issue_token(&identity).unwrap()
}

#[test]
fn with_a_secret_a_request_has_its_tokens_rights_and_no_more() {
    let secret = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&secret, SECRET).unwrap();
    let builder = Cluster::builder().racks("1x1").set("log.level", "trace").set("block.replication", "1");
    let cluster = builder.set("security.secret_file", secret.path().to_str().unwrap()).start();
    cluster.ok(&["mkdir", "/ann"]);
    cluster.ok(&["chown", "ann", "/ann"]);
    let hour = Duration::from_hours(1);
    let [ann, bo] = ["ann", "bo"].map(|user| token(SECRET, user, Role::User, hour));
    let diary = format!("{}/ann/diary", webhdfs(&cluster, "nn1"));
    follow("PUT", &format!("{diary}?op=CREATE&permission=600&delegation={ann}&user.name=bo"), b"private").is(201);
    assert_eq!(ask("GET", &format!("{diary}?op=GETFILESTATUS&delegation={bo}")).json()["FileStatus"]["owner"], "ann");
    ask("GET", &format!("{diary}?op=CHECKACCESS&fsaction=rw-&delegation={ann}")).is(200);

    // Over HTTP the token in a redirect is the grant. A block's own grant, even a true one, opens nothing.
    let grant = Secret::new(SECRET.as_bytes()).unwrap();
    let grant = grant.issue_grant(rdfs_core::BlockId(1), Access::Read, Timestamp::now().after(hour));
    let spliced = format!("{}.{}", ann.rsplit_once('.').unwrap().0, bo.rsplit_once('.').unwrap().1);
    let strangers = [
        (String::new(), "needs a token"),
        (token(SECRET, "ann", Role::User, Duration::ZERO), "has expired"),
        (token("the secret of another cluster", "ann", Role::Node, hour), "not issued"),
        (spliced, "not issued"),
        (grant.iter().map(|byte| format!("{byte:02x}")).collect(), "not issued"),
    ];
    let attempts = [
        ("GET", "op=OPEN"),
        ("GET", "op=OPEN&data=true"),
        ("GET", "op=GETFILECHECKSUM&data=true"),
        ("GET", "op=CHECKACCESS&fsaction=r--"),
        ("PUT", "op=CREATE&data=true&overwrite=true"),
        ("POST", "op=APPEND&data=true"),
        ("PUT", "op=SETPERMISSION&permission=666"),
        ("PUT", "op=RENAME&destination=/ann/mine"),
        ("DELETE", "op=DELETE"),
    ];
    let on_daemons = ["nn1", "dn1"]
        .map(|node| webhdfs(&cluster, node))
        .into_iter()
        .flat_map(|root| attempts.map(|(method, query)| (method, format!("{root}/ann/diary?{query}"))));
    let dashboard = format!("{}/dashboard", cluster.node("nn1").http);
    let on_dashboard = [("DELETE", format!("{dashboard}/file?path=/ann/diary"))];
    for (method, url) in on_daemons.chain(on_dashboard) {
        for (token, cause) in &strangers {
            let bearer = format!("Authorization: Bearer {token}");
            ask(method, &format!("{url}&user.name=ann&delegation={token}")).throws(401, "SecurityException", cause);
            send(method, &url, &[&bearer], b"").throws(401, "SecurityException", cause);
        }
        ask(method, &format!("{url}&user.name=ann&delegation={bo}")).throws(403, "AccessControlException", "");
        ask(method, &format!("{url}&doas=ann&delegation={bo}")).throws(403, "AccessControlException", "doas");
    }
    ask("GET", &format!("{dashboard}/cluster")).is(401);
    ask("GET", &format!("{dashboard}/blocks?path=/ann/diary")).is(401);
    assert!(ask("GET", &format!("{dashboard}/cluster?delegation={bo}")).json()["hot"].is_null());
    let download = format!("{dashboard}/download?path=/ann/diary");
    send("POST", &download, &[], format!("delegation={bo}").as_bytes()).is(403);
    assert_eq!(send("POST", &download, &[], format!("delegation={ann}").as_bytes()).is(200).text(), "private");

    // DataNodes register over gRPC alone: the HTTP port passes no such call on.
    let register = format!("{}/rdfs.v1.Heartbeats/Register", cluster.node("nn1").http);
    send("POST", &register, &["Content-Type: application/grpc"], &[0; 5]).is(404);

    let by_header = send("GET", &format!("{diary}?op=OPEN"), &[&format!("Authorization: Bearer {ann}")], b"").is(307);
    let location = by_header.header("Location");
    assert!(split(location).0 == split(&diary).0 && !location.contains(&ann), "{location}");
    for mistyped in ["&delegation=", "?op=OPEN?delegation="] {
        ask("GET", &format!("{diary}{mistyped}{ann}")).is(400);
    }
    for node in ["nn1", "dn1"] {
        let log = cluster.log(node);
        assert!(log.contains("/webhdfs/v1/ann/diary"), "{node} logs its requests");
        assert!(!log.contains("rdfs1.") && !log.contains(SECRET), "{node} logged a secret");
    }
}

#[test]
fn other_origins_and_unknown_names_are_refused_and_stored_html_only_downloads() {
    let cluster = Cluster::builder().racks("1x1").set("web.hosts", "files.example.com").start();
    for node in ["nn1", "dn1"] {
        let (origin, root) = (cluster.node(node).http, webhdfs(&cluster, node));
        let page = format!("{root}/{node}.html");
        let create = |headers: &[&str]| send("PUT", &format!("{page}?op=CREATE&data=true"), headers, b"<script>");
        let foreign: [&[&str]; 4] = [
            &["Origin: http://evil.example"],
            &["Origin: null"],
            &["Origin: http://127.0.0.1:1"],
            &["Origin: http://127.0.0.1:1", "Sec-Fetch-Site: same-site"],
        ];
        for headers in foreign {
            create(headers).throws(403, "AccessControlException", "another origin");
        }
        let rebound = ["Host: evil.example:9870", "Origin: http://evil.example:9870"];
        create(&rebound).throws(403, "AccessControlException", "web.hosts");
        send("GET", &format!("{root}/?op=LISTSTATUS"), &rebound[..1], b"").is(403);
        create(&["Host: a@b/c"]).throws(400, "IllegalArgumentException", "Host");

        create(&[&format!("Origin: {origin}")]).is(201);
        let stored = send("GET", &format!("{page}?op=OPEN&data=true"), &["Host: Files.Example.com"], b"").is(200);
        assert_eq!(stored.header("Content-Type"), "application/octet-stream");
        assert_eq!(stored.header("Content-Disposition"), format!("attachment; filename*=UTF-8''{node}.html"));
        assert_eq!(stored.header("X-Content-Type-Options"), "nosniff");
        assert!(stored.header("Content-Security-Policy").contains("sandbox"));
    }
}

#[test]
fn with_certificates_both_steps_use_https() {
    let directory = tempfile::tempdir().unwrap();
    let files = write_certificates(directory.path());
    let builder = Cluster::builder().racks("1x1");
    let cluster = files.iter().fold(builder, |builder, (key, path)| builder.set(key, path)).start();
    let (_, authority) = files.iter().find(|(key, _)| *key == "security.tls_ca_file").unwrap();
    let curl = |arguments: &[&str]| {
        let mut command = Command::new("curl");
        run(command.args(["-sSfL", "--noproxy", "*", "--cacert"]).arg(authority).args(arguments))
    };
    let url = format!("{}/f", webhdfs(&cluster, "nn1"));
    curl(&["-X", "PUT", "-d", "sealed", &format!("{url}?op=CREATE")]).ok();
    let read = curl(&["-w", " %{url_effective}", &format!("{url}?op=OPEN")]).ok().text();
    assert!(read.starts_with(&format!("sealed {}/", cluster.node("dn1").http)) && read.contains("https://"), "{read}");
    assert_ne!(curl(&[&format!("{}?op=GETFILESTATUS", url.replace("https", "http"))]).code, 0);
}
