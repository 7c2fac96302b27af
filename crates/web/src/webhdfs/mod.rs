//! Hadoop's REST protocol, `/webhdfs/v1/PATH?op=…`.
//!
//! Where its specification is silent, the answers are those of HDFS 3.3.6, which
//! `tests/web/compare_with_hdfs.py` checks.

mod attributes;
mod blocks;
mod names;
mod redirect;
mod status;
mod transfer;

use std::sync::Arc;

use axum::body::Body;
use axum::extract::{Request, State};
use axum::http::request::Parts;
use axum::response::{IntoResponse, Response};
use axum::routing::any;
use axum::{Extension, Json, Router};
use rdfs_core::{Error, ErrorKind, RemotePath};
use serde_json::{Value, json};

pub use redirect::LiveNodes;
pub use transfer::download;

use crate::exception::{Answer, Class, Exception};
use crate::gateway::{Caller, Gateway};
use crate::observe::Label;
use crate::query::{self, Query};

const PREFIX: &str = "/webhdfs/v1";

/// Hadoop's operations, by method. Those that `Call::answer` does not name are the ones that rdfs lacks.
const OPERATIONS: [(&str, &str); 4] = [
    (
        "GET",
        "OPEN GETFILESTATUS GETFILELINKSTATUS LISTSTATUS LISTSTATUS_BATCH GETCONTENTSUMMARY GETQUOTAUSAGE \
         GETFILECHECKSUM GETFILEBLOCKLOCATIONS GET_BLOCK_LOCATIONS GETHOMEDIRECTORY GETTRASHROOT GETSERVERDEFAULTS \
         GETSTATUS CHECKACCESS GETDELEGATIONTOKEN GETACLSTATUS GETXATTRS LISTXATTRS GETLINKTARGET GETTRASHROOTS \
         GETALLSTORAGEPOLICY GETSTORAGEPOLICY GETECPOLICY GETECPOLICIES GETECCODECS GETSNAPSHOTDIFF \
         GETSNAPSHOTDIFFLISTING GETSNAPSHOTTABLEDIRECTORYLIST GETSNAPSHOTLIST",
    ),
    (
        "PUT",
        "CREATE MKDIRS RENAME SETREPLICATION SETOWNER SETPERMISSION SETTIMES SETQUOTA SETQUOTABYSTORAGETYPE \
         CREATESYMLINK RENEWDELEGATIONTOKEN CANCELDELEGATIONTOKEN MODIFYACLENTRIES REMOVEACLENTRIES \
         REMOVEDEFAULTACL REMOVEACL SETACL SETXATTR REMOVEXATTR ALLOWSNAPSHOT DISALLOWSNAPSHOT CREATESNAPSHOT \
         RENAMESNAPSHOT SETSTORAGEPOLICY SATISFYSTORAGEPOLICY ENABLEECPOLICY DISABLEECPOLICY SETECPOLICY",
    ),
    ("POST", "APPEND CONCAT TRUNCATE UNSETSTORAGEPOLICY UNSETECPOLICY"),
    ("DELETE", "DELETE DELETESNAPSHOT"),
];

pub fn routes() -> Router<Arc<Gateway>> {
    let patterns = ["", "/", "/{*path}"].map(|rest| format!("{PREFIX}{rest}"));
    patterns.iter().fold(Router::new(), |routes, pattern| routes.route(pattern, any(handle)))
}

async fn handle(State(gateway): State<Arc<Gateway>>, request: Request) -> Answer {
    let (head, body) = request.into_parts();
    let query = Query::of(&head)?;
    let op = operation(head.method.as_str(), &query)?;
    let answer = async {
        let caller = gateway.caller(&head, &query)?;
        Call { path: path(&head)?, gateway, caller, op, head, query }.answer(body).await
    };
    Ok((Extension(Label(op)), answer.await).into_response())
}

fn operation(method: &str, query: &Query) -> Answer<&'static str> {
    let given = query.text("op").ok_or_else(|| {
        Class::UNSUPPORTED.saying("the parameter \"op\" is missing (add one, such as op=GETFILESTATUS)")
    })?;
    let found = OPERATIONS.iter().find_map(|(own_method, names)| {
        names.split(' ').find(|name| name.eq_ignore_ascii_case(given)).map(|name| (*own_method, name))
    });
    match found {
        Some((own_method, name)) if own_method == method => Ok(name),
        Some((own_method, name)) => {
            Err(Exception::bad_parameter("op", format_args!("{name} is no {method} operation (use {own_method})")))
        }
        None => Err(Exception::bad_parameter("op", format_args!("{given:?} is no operation of WebHDFS"))),
    }
}

/// A path is decoded once, and a `+` in it is a plus sign.
fn path(head: &Parts) -> Answer<RemotePath> {
    let encoded = head.uri.path().strip_prefix(PREFIX).filter(|path| !path.is_empty()).unwrap_or("/");
    let parsed = query::decode(encoded).map_err(String::from).and_then(|path| query::parse_path(&path));
    parsed.map_err(|why| Class::INVALID_PATH.saying(format_args!("Invalid path name: {why}")))
}

/// One request, from a caller who is known.
struct Call {
    gateway: Arc<Gateway>,
    caller: Caller,
    op: &'static str,
    path: RemotePath,
    query: Query,
    head: Parts,
}

impl Call {
    async fn answer(&self, body: Body) -> Answer {
        // It means nothing here, but HDFS refuses a bad one.
        self.query.integer("buffersize", 1..=i32::MAX.into())?;
        match self.op {
            "OPEN" => self.open().await,
            "CREATE" => self.create(body).await,
            "APPEND" => self.append(body).await,
            "GETFILESTATUS" | "GETFILELINKSTATUS" => self.file_status().await,
            "LISTSTATUS" => self.list().await,
            "LISTSTATUS_BATCH" => self.list_batch().await,
            "GETCONTENTSUMMARY" => self.content_summary().await,
            "GETQUOTAUSAGE" => self.quota_usage().await,
            "GETSERVERDEFAULTS" => self.server_defaults().await,
            "GETSTATUS" => self.capacity().await,
            "CHECKACCESS" => self.check_access().await,
            "GETFILECHECKSUM" => self.checksum().await,
            "GETFILEBLOCKLOCATIONS" => self.block_locations().await,
            "GET_BLOCK_LOCATIONS" => self.located_blocks().await,
            "GETHOMEDIRECTORY" => reply(json!({"Path": format!("/user/{}", self.caller.identity.user)})),
            "GETTRASHROOT" => reply(json!({"Path": format!("/user/{}/.Trash", self.caller.identity.user)})),
            // Spark and MapReduce ask, and go on without one.
            "GETDELEGATIONTOKEN" if !self.gateway.needs_tokens() => reply(json!({"Token": null})),
            "MKDIRS" => self.mkdirs().await,
            "RENAME" => self.rename().await,
            "DELETE" => self.delete().await,
            "TRUNCATE" => self.truncate().await,
            "CONCAT" => self.concat().await,
            "SETREPLICATION" => self.set_replication().await,
            "SETOWNER" => self.set_owner().await,
            "SETPERMISSION" => self.set_permission().await,
            "SETTIMES" => self.set_times().await,
            "SETQUOTA" => self.set_quota().await,
            op => Err(Class::UNSUPPORTED.saying(format_args!("{op} is not supported by rdfs"))),
        }
    }

    /// For an operation on something that must exist.
    fn absent(&self, error: Error) -> Exception {
        absent(&self.path, error)
    }
}

/// Clients tell these cases by HDFS's words.
fn absent(path: &RemotePath, error: Error) -> Exception {
    match error.kind() {
        ErrorKind::NotFound | ErrorKind::NotADirectory => {
            Class::NOT_FOUND.saying(format_args!("File does not exist: {path}"))
        }
        ErrorKind::IsADirectory => Class::NOT_FOUND.saying(format_args!("Path is not a file: {path}")),
        _ => error.into(),
    }
}

fn reply(document: Value) -> Answer {
    Ok(Json(document).into_response())
}

fn boolean(outcome: bool) -> Answer {
    reply(json!({"boolean": outcome}))
}

fn done() -> Answer {
    Ok(Response::default())
}
