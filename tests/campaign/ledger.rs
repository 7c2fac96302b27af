//! What a file must hold, going by what its client was told.

use std::fmt;

use bytes::Bytes;
use rdfs_client::{Client, ErrorKind};

use crate::harness::PATIENCE;

/// One thing that a file may turn out to be.
#[derive(Clone)]
pub enum Outcome {
    Absent,
    /// The start of `written`, with all that was acknowledged.
    Prefix {
        written: Bytes,
        acknowledged: usize,
    },
}

impl Outcome {
    pub fn exactly(content: Bytes) -> Self {
        Self::Prefix { acknowledged: content.len(), written: content }
    }

    fn allows(&self, found: Option<&Bytes>) -> bool {
        match (self, found) {
            (Self::Absent, None) => true,
            (Self::Prefix { written, acknowledged }, Some(found)) => {
                found.len() >= *acknowledged && written.starts_with(found)
            }
            _ => false,
        }
    }
}

pub struct Record {
    /// More than one after a rename that may or may not have been made.
    pub paths: Vec<String>,
    /// More than one after any other change that may or may not have been made.
    pub allowed: Vec<Outcome>,
    history: Vec<String>,
}

/// A line with the time in front, as in the daemons' logs.
pub fn stamped(line: fmt::Arguments) -> String {
    format!("{:.3} {line}", jiff::Timestamp::now())
}

impl Record {
    pub fn new(path: String) -> Self {
        Self { paths: vec![path], allowed: vec![Outcome::Absent], history: Vec::new() }
    }

    pub fn path(&self) -> String {
        self.paths[0].clone()
    }

    pub fn note(&mut self, line: fmt::Arguments) {
        self.history.push(stamped(line));
    }

    pub fn fail(&self, what: fmt::Arguments) -> ! {
        panic!(
            "{}\n--- what its client did\n{}",
            stamped(format_args!("{:?} {what}", self.paths)),
            self.history.join("\n")
        )
    }

    /// Reads the file, waiting out faults, and panics unless it is one of the things allowed.
    pub async fn verify(&self, client: &Client) -> Option<(String, Bytes)> {
        let mut found = Vec::new();
        for path in &self.paths {
            found.extend(
                self.persist("cannot be read", || client.read(path)).await.map(|content| (path.clone(), content)),
            );
        }
        if found.len() > 1 {
            self.fail(format_args!("is in two places"));
        }
        let content = found.first().map(|(_, content)| content);
        if !self.allowed.iter().any(|outcome| outcome.allows(content)) {
            let describe = |outcome: &Outcome| match outcome {
                Outcome::Absent => "nothing".to_owned(),
                Outcome::Prefix { written, acknowledged } => {
                    let same = content.into_iter().flatten().zip(written).take_while(|(a, b)| a == b).count();
                    format!("{acknowledged} to {} bytes, of which {same} agree", written.len())
                }
            };
            let allowed: Vec<_> = self.allowed.iter().map(describe).collect();
            self.fail(format_args!("holds {:?} bytes, and should hold {allowed:?}", content.map(Bytes::len)));
        }
        found.pop()
    }

    /// Repeats a call until it succeeds or finds no such file. Every fault is healed long before this gives up.
    pub async fn persist<T, F>(&self, otherwise: &str, call: impl Fn() -> F) -> Option<T>
    where
        F: Future<Output = rdfs_client::Result<T>>,
    {
        let started = std::time::Instant::now();
        loop {
            match call().await {
                Ok(value) => return Some(value),
                Err(error) if error.kind() == ErrorKind::NotFound => return None,
                Err(error) if started.elapsed() > PATIENCE => self.fail(format_args!("{otherwise}: {error}")),
                Err(_) => tokio::time::sleep(std::time::Duration::from_millis(50)).await,
            }
        }
    }
}

#[test]
fn a_lost_changed_or_invented_byte_is_not_allowed() {
    let outcome = Outcome::Prefix { written: "abcd".into(), acknowledged: 2 };
    let allows = |found: &'static str| outcome.allows(Some(&found.into()));
    assert_eq!(["a", "ab", "abcd", "abx", "abcde"].map(allows), [false, true, true, false, false]);
    assert!(!outcome.allows(None) && !Outcome::Absent.allows(Some(&Bytes::new())));
}
