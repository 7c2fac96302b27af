//! An HTTP client that sends exactly what a test says, right or wrong.

use std::io::{BufRead, Read, Write};
use std::net::TcpStream;

use serde_json::Value;

use crate::harness::{Cluster, PATIENCE};

/// The root of WebHDFS on a node.
pub fn webhdfs(cluster: &Cluster, node: &str) -> String {
    format!("{}/webhdfs/v1", cluster.node(node).http)
}

/// The `HOST:PORT` of a URL, and the rest.
pub fn split(url: &str) -> (&str, &str) {
    let rest = url.strip_prefix("http://").unwrap();
    rest.split_at(rest.find('/').unwrap_or(rest.len()))
}

pub fn connect(url: &str) -> TcpStream {
    let stream = TcpStream::connect(split(url).0).unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    stream
}

/// Sends the head of a request, and leaves the body to the caller.
pub fn begin(method: &str, url: &str, headers: &[&str]) -> TcpStream {
    let (server, target) = split(url);
    let mut head = format!("{method} {target} HTTP/1.1\r\nConnection: close\r\n");
    if !headers.iter().any(|header| header.starts_with("Host:")) {
        head += &format!("Host: {server}\r\n");
    }
    head.extend(headers.iter().flat_map(|header| [header, "\r\n"]).chain(["\r\n"]));
    let mut stream = connect(url);
    stream.write_all(head.as_bytes()).unwrap();
    stream
}

pub fn send(method: &str, url: &str, headers: &[&str], body: &[u8]) -> Answer {
    let length = format!("Content-Length: {}", body.len());
    let mut stream = begin(method, url, &[headers, &[&length]].concat());
    stream.write_all(body).unwrap();
    Answer::read(stream)
}

pub fn ask(method: &str, url: &str) -> Answer {
    send(method, url, &[], b"")
}

/// Both steps of an operation, or the first if it is refused.
pub fn follow(method: &str, url: &str, body: &[u8]) -> Answer {
    let first = ask(method, url);
    if first.status == 307 { send(method, first.header("Location"), &[], body) } else { first }
}

pub struct Answer {
    pub status: u16,
    pub body: Vec<u8>,
    head: String,
}

impl Answer {
    pub fn read(mut stream: TcpStream) -> Self {
        let mut all = Vec::new();
        stream.read_to_end(&mut all).unwrap();
        let end = all.windows(4).position(|four| four == b"\r\n\r\n").expect("an answer has a head");
        let (head, body) = (String::from_utf8(all[..end].to_vec()).unwrap(), &all[end + 4..]);
        let body = if head.contains("Transfer-Encoding: chunked") { join_chunks(body) } else { body.to_vec() };
        Self { status: head[9..12].parse().unwrap(), body, head }
    }

    #[track_caller]
    pub fn header(&self, name: &str) -> &str {
        let value = self.head.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(": "));
        value.unwrap_or_else(|| panic!("no {name} in {}\n{}", self.head, self.text()))
    }

    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.body).into_owned()
    }

    #[track_caller]
    pub fn is(self, status: u16) -> Self {
        assert_eq!(self.status, status, "{:.500}", self.text());
        self
    }

    #[track_caller]
    pub fn json(self) -> Value {
        serde_json::from_slice(&self.is(200).body).unwrap()
    }

    /// Asserts that it is this `RemoteException`, and that its message holds `cause`.
    #[track_caller]
    pub fn throws(self, status: u16, exception: &str, cause: &str) {
        let document: Value = serde_json::from_slice(&self.is(status).body).unwrap();
        let thrown = &document["RemoteException"];
        assert_eq!(thrown["exception"], exception, "{thrown}");
        assert!(thrown["javaClassName"].as_str().unwrap().ends_with(&format!(".{exception}")), "{thrown}");
        assert!(thrown["message"].as_str().unwrap().contains(cause), "{thrown} lacks {cause:?}");
    }
}

fn join_chunks(mut chunks: &[u8]) -> Vec<u8> {
    let mut body = Vec::new();
    loop {
        let mut line = String::new();
        chunks.read_line(&mut line).unwrap();
        let length = usize::from_str_radix(line.trim_end(), 16).expect("the last chunk has come");
        if length == 0 {
            return body;
        }
        body.extend(&chunks[..length]);
        chunks = &chunks[length + 2..];
    }
}
