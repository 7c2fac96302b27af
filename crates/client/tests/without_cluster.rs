//! What holds with no cluster at all. The rest is in tests/cluster/client.

use std::net::TcpListener;
use std::time::{Duration, Instant};

use rdfs_client::{Address, Client, CreateOptions, ErrorKind, FileReader, FileWriter, Settings};

/// A port that accepts connections and never says anything.
fn silent_port() -> (TcpListener, Address) {
    let listener = TcpListener::bind("127.0.0.1:0").expect("a free port");
    let address = listener.local_addr().expect("a bound port").into();
    (listener, address)
}

#[tokio::test]
async fn namenodes_that_never_answer_are_named_long_before_the_retries_end() {
    let [(_first, first), (_second, second)] = [silent_port(), silent_port()];
    let settings = Settings::from_pairs([("client.retry_for", "5m")]).unwrap();
    let client = Client::new(&[first.clone(), second.clone()], &settings).unwrap();
    let started = Instant::now();
    let error = client.stat("/").await.unwrap_err();
    assert!(started.elapsed() < Duration::from_secs(30));
    assert_eq!(error.kind(), ErrorKind::Unavailable);
    for part in [first.as_str(), second.as_str(), "RDFS_NAMENODE"] {
        assert!(error.message().contains(part), "{error}");
    }
}

#[tokio::test]
async fn bad_input_is_refused_before_anything_is_sent() {
    let (_listener, address) = silent_port();
    let client = Client::new(&[address], &Settings::default()).unwrap();
    let options = CreateOptions::new();
    let refusals = [
        client.mkdir("relative").await.unwrap_err(),
        client.write("/f", "x", &options.clone().replication(0)).await.unwrap_err(),
        client.create("/f", &options.clone().block_size(1)).await.unwrap_err(),
        client.upload(env!("CARGO_MANIFEST_DIR"), "/f", &options, |_| {}).await.unwrap_err(),
        Client::new(&[], &Settings::default()).unwrap_err(),
    ];
    for error in refusals {
        assert_eq!(error.kind(), ErrorKind::Invalid, "{error}");
    }
}

/// Applications spawn these, so losing `Send` would break their builds.
#[expect(dead_code)]
fn handles_and_calls_can_move_between_threads(client: Client, reader: FileReader, mut writer: FileWriter) {
    tokio::spawn(async move {
        let options = CreateOptions::new();
        client.upload("f", "/f", &options, |_| {}).await?;
        client.write("/f", "x", &options).await?;
        client.download("/f", "f", true, |_| {}).await?;
        client.read("/f").await?;
        client.checksum("/f").await?;
        client.block_locations("/f", 0, 0).await?;
        client.concat("/f", &["/g"]).await?;
        client.admin().report().await?;
        writer.write_bytes(reader.read_at(0, 1).await?).await?;
        writer.close().await
    });
}
