//! The operations that describe files, directories and the cluster.

use axum::body::Body;
use axum::http::header::CONTENT_TYPE;
use axum::response::IntoResponse;
use futures::stream::{self, StreamExt};
use rdfs_client::{FileStatus, Listing};
use rdfs_core::checksum::CHUNK_BYTES;
use rdfs_core::security::Role;
use rdfs_core::{Error, ErrorKind};
use serde_json::{Value, json};

use super::{Call, done, reply};
use crate::exception::{Answer, Class, Exception};
use crate::query::required;

impl Call {
    pub(super) async fn stat(&self) -> Answer<FileStatus> {
        self.caller.client.stat(&self.path).await.map_err(|error| self.absent(error))
    }

    pub(super) async fn file_status(&self) -> Answer {
        reply(json!({"FileStatus": describe(&self.stat().await?, "")}))
    }

    async fn page(&self, start_after: &str) -> Answer<Listing> {
        self.caller.client.list_page(&self.path, start_after).await.map_err(|error| match error.kind() {
            ErrorKind::NotADirectory => Class::ACCESS_CONTROL.saying(error),
            _ => self.absent(error),
        })
    }

    /// Sent a page at a time, so that a directory of any size takes little memory.
    pub(super) async fn list(&self) -> Answer {
        let text_of = |page: &Listing, before: &str| {
            let entries: Vec<String> = entries(page).map(|entry| entry.to_string()).collect();
            let next = page.entries.last().filter(|_| page.remaining > 0).map(|entry| entry.name.clone());
            ([before, &entries.join(","), if next.is_some() { "" } else { "]}}" }].concat(), next)
        };
        let (start, next) = text_of(&self.page("").await?, r#"{"FileStatuses":{"FileStatus":["#);
        let body = if next.is_none() {
            Body::from(start)
        } else {
            let state = (self.caller.client.clone(), self.path.clone(), next);
            let rest = stream::try_unfold(state, move |(client, path, after)| async move {
                let Some(after) = after else { return Ok::<_, Error>(None) };
                let page = client.list_page(&path, &after).await?;
                let (text, next) = text_of(&page, if page.entries.is_empty() { "" } else { "," });
                Ok(Some((text, (client, path, next))))
            });
            Body::from_stream(stream::iter([Ok(start)]).chain(rest))
        };
        Ok(([(CONTENT_TYPE, "application/json")], body).into_response())
    }

    pub(super) async fn list_batch(&self) -> Answer {
        let page = self.page(self.query.text("startafter").unwrap_or_default()).await?;
        reply(json!({"DirectoryListing": {
            "partialListing": {"FileStatuses": {"FileStatus": entries(&page).collect::<Vec<_>>()}},
            "remainingEntries": page.remaining,
        }}))
    }

    pub(super) async fn content_summary(&self) -> Answer {
        let summary = self.caller.client.summarize(&self.path).await.map_err(|error| self.absent(error))?;
        reply(json!({"ContentSummary": {
            "directoryCount": summary.directories,
            "ecPolicy": if summary.directories == 0 { "Replicated" } else { "" },
            "fileCount": summary.files,
            "length": summary.length,
            "quota": quota(summary.name_quota),
            "snapshotDirectoryCount": 0,
            "snapshotFileCount": 0,
            "snapshotLength": 0,
            "snapshotSpaceConsumed": 0,
            "spaceConsumed": summary.space,
            "spaceQuota": quota(summary.space_quota),
            "typeQuota": {},
        }}))
    }

    pub(super) async fn quota_usage(&self) -> Answer {
        let summary = self.caller.client.summarize(&self.path).await.map_err(|error| self.absent(error))?;
        reply(json!({"QuotaUsage": {
            "fileAndDirectoryCount": summary.files.saturating_add(summary.directories),
            "quota": quota(summary.name_quota),
            "spaceConsumed": summary.space,
            "spaceQuota": quota(summary.space_quota),
            "typeQuota": {},
        }}))
    }

    /// The fixed values are Hadoop's own defaults, for what rdfs has no choice of.
    pub(super) async fn server_defaults(&self) -> Answer {
        const CRC32C: u8 = 2;
        const HOT_STORAGE: u8 = 7;
        let cluster = self.caller.client.describe().await?;
        reply(json!({"FsServerDefaults": {
            "blockSize": cluster.block_size,
            "bytesPerChecksum": CHUNK_BYTES,
            "checksumType": CRC32C,
            "defaultStoragePolicyId": HOT_STORAGE,
            "encryptDataTransfer": self.gateway.tls,
            "fileBufferSize": 4096,
            "keyProviderUri": "",
            "replication": cluster.replication,
            // Above zero, Hadoop's shell would fill a trash of its own, which nothing here empties.
            "trashInterval": 0,
            "writePacketSize": 65536,
        }}))
    }

    pub(super) async fn capacity(&self) -> Answer {
        let cluster = self.caller.client.describe().await?;
        reply(json!({"FsStatus": {"capacity": cluster.capacity, "remaining": cluster.remaining, "used": cluster.used}}))
    }

    /// A forecast only: the NameNode checks each operation for itself.
    pub(super) async fn check_access(&self) -> Answer {
        let action = required("fsaction", self.query.text("fsaction"))?;
        let wanted = match *action.as_bytes() {
            [read @ (b'r' | b'-'), write @ (b'w' | b'-'), enter @ (b'x' | b'-')] => {
                [read, write, enter].iter().fold(0, |bits, letter| bits << 1 | u32::from(*letter != b'-'))
            }
            _ => return Err(Exception::bad_parameter("fsaction", format_args!("{action:?} is not like rwx or r--"))),
        };
        let (status, caller) = (self.stat().await?, &self.caller.identity);
        let granted = if status.owner == caller.user {
            status.mode >> 6
        } else if caller.groups.contains(&status.group) {
            status.mode >> 3
        } else {
            status.mode
        };
        if caller.role >= Role::Administrator || granted & wanted == wanted {
            return done();
        }
        Err(Class::ACCESS_CONTROL.saying(format_args!("{} lacks the access {action} to {}", caller.user, self.path)))
    }
}

fn entries(page: &Listing) -> impl Iterator<Item = Value> {
    page.entries.iter().map(|entry| describe(entry, if page.is_file { "" } else { &entry.name }))
}

fn describe(status: &FileStatus, path_suffix: &str) -> Value {
    json!({
        "accessTime": if status.directory { 0 } else { status.accessed.0 },
        "blockSize": status.block_size,
        "childrenNum": status.children,
        "fileId": status.inode.0,
        "group": status.group,
        "length": status.length,
        "modificationTime": status.modified.0,
        "owner": status.owner,
        "pathSuffix": path_suffix,
        "permission": format!("{:o}", status.mode),
        "replication": status.replication,
        "storagePolicy": 0,
        "type": if status.directory { "DIRECTORY" } else { "FILE" },
    })
}

fn quota(limit: Option<u64>) -> i64 {
    limit.map_or(-1, |limit| limit.try_into().unwrap_or(i64::MAX))
}
