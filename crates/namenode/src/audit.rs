//! The audit log, in the format of HDFS's, so that the same parsers read both.
//!
//! As in HDFS it has the operations that succeeded and those that were denied, and paths are
//! escaped as Java strings, so no name can end a field or a line. Times are in UTC.

use std::fmt::Write as _;
use std::fs::File;
use std::io::Write as _;
use std::path::{Path, PathBuf};

use rdfs_core::{Error, ErrorKind, RemotePath, Result};
use rdfs_proto::v1::operation::Kind as Operation;
use rdfs_proto::v1::reply::Answer;
use tokio::sync::mpsc;

use crate::service::Origin;

const QUEUE_LINES: usize = 4096;

/// An operation, under HDFS's name for it.
pub struct Action {
    command: &'static str,
    source: String,
    target: Option<String>,
}

impl Action {
    /// `None` for the steps inside a read or a write, which HDFS does not log either.
    pub fn of(operation: &Operation) -> Option<Self> {
        let (command, source, target) = match operation {
            Operation::Stat(request) => ("getfileinfo", &request.path, None),
            Operation::List(request) => ("listStatus", &request.path, None),
            Operation::Summarize(request) => ("contentSummary", &request.path, None),
            Operation::Locate(request) if request.inode == 0 => ("open", &request.path, None),
            Operation::Mkdir(request) => ("mkdirs", &request.path, None),
            Operation::Rename(request) => ("rename", &request.source, Some(&request.target)),
            Operation::Delete(request) => ("delete", &request.path, None),
            Operation::Truncate(request) => ("truncate", &request.path, None),
            Operation::Concat(request) => ("concat", request.sources.first()?, Some(&request.target)),
            Operation::Create(request) => ("create", &request.path, None),
            Operation::Append(request) => ("append", &request.path, None),
            Operation::RecoverLease(request) => ("recoverLease", &request.path, None),
            Operation::SetAttributes(request) => {
                let commands = [
                    (request.owner.is_some() || request.group.is_some(), "setOwner"),
                    (request.mode.is_some(), "setPermission"),
                    (request.replication.is_some(), "setReplication"),
                    (request.name_quota.or(request.space_quota).is_some(), "setQuota"),
                    (request.policy.is_some(), "setStoragePolicy"),
                ];
                (commands.iter().find(|(is_set, _)| *is_set).map_or("setTimes", |(_, name)| name), &request.path, None)
            }
            _ => return None,
        };
        let normal = |path: &String| RemotePath::parse(path).ok().map(String::from);
        Some(Self { command, source: normal(source)?, target: target.and_then(normal) })
    }
}

fn escape(text: &str) -> String {
    let mut escaped = String::with_capacity(text.len());
    for unit in text.encode_utf16() {
        let _ = match u8::try_from(unit) {
            Ok(b'\t') => escaped.write_str("\\t"),
            Ok(b'\n') => escaped.write_str("\\n"),
            Ok(b'\r') => escaped.write_str("\\r"),
            Ok(byte @ (b'"' | b'\\')) => write!(escaped, "\\{}", byte as char),
            Ok(byte @ b' '..=b'~') => escaped.write_char(byte as char),
            _ => write!(escaped, "\\u{unit:04X}"),
        };
    }
    escaped
}

#[derive(Clone)]
pub struct AuditLog {
    lines: mpsc::Sender<String>,
    authentication: &'static str,
}

fn append_to(path: &Path) -> std::io::Result<File> {
    File::options().create(true).append(true).open(path)
}

impl AuditLog {
    pub fn open(path: &Path, has_secret: bool) -> Result<Self> {
        append_to(path)
            .map_err(|error| Error::io(format!("cannot write to {path:?}: {error} (check namenode.audit_log)")))?;
        let (lines, queue) = mpsc::channel(QUEUE_LINES);
        let path = path.to_owned();
        std::thread::Builder::new().name("audit".to_owned()).spawn(move || write_lines(path, queue))?;
        Ok(Self { lines, authentication: if has_secret { "TOKEN" } else { "SIMPLE" } })
    }

    /// Waits if the disk is behind, rather than leave a line out.
    pub async fn record(&self, origin: &Origin, action: &Action, outcome: &Result<Answer>) {
        let allowed = match outcome {
            Ok(_) => true,
            Err(error) if error.kind() == ErrorKind::PermissionDenied => false,
            Err(_) => return,
        };
        let permission = match outcome {
            Ok(Answer::Opened(opened)) => opened.status.as_ref().filter(|_| action.command == "create"),
            _ => None,
        };
        let permission = permission.map_or("null".to_owned(), |status| {
            let bit = |(shift, letter): (u32, char)| if (status.mode >> shift) & 1 == 1 { letter } else { '-' };
            let mode: String = (0..9).rev().zip("rwxrwxrwx".chars()).map(bit).collect();
            escape(&format!("{}:{}:{mode}", status.owner, status.group))
        });
        let line = format!(
            "{} INFO FSNamesystem.audit: allowed={allowed}\tugi={} (auth:{})\tip={}\tcmd={}\tsrc={}\tdst={}\tperm={permission}\tproto=rpc\n",
            jiff::Timestamp::now().strftime("%Y-%m-%d %H:%M:%S,%3f"),
            escape(&origin.caller.user),
            self.authentication,
            origin.host.map_or("null".to_owned(), |host| format!("/{host}")),
            action.command,
            escape(&action.source),
            action.target.as_deref().map_or("null".to_owned(), escape),
        );
        let _ = self.lines.send(line).await;
    }
}

/// The file is opened anew for each batch, so rotating it needs no signal.
fn write_lines(path: PathBuf, mut queue: mpsc::Receiver<String>) {
    let (mut lines, mut is_failing) = (Vec::new(), false);
    while queue.blocking_recv_many(&mut lines, QUEUE_LINES) > 0 {
        let written = append_to(&path).and_then(|mut file| file.write_all(lines.concat().as_bytes()));
        if let (Err(error), false) = (&written, is_failing) {
            tracing::error!(%error, ?path, "cannot write the audit log, so lines are being lost");
        }
        is_failing = written.is_err();
        lines.clear();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_cannot_end_a_field_or_a_line() {
        assert_eq!(escape("/a b\tcmd=x\n\"\\é😀\u{85}"), r#"/a b\tcmd=x\n\"\\\u00E9\uD83D\uDE00\u0085"#);
    }
}
