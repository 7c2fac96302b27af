//! Errors as Hadoop's clients know them: a `RemoteException` that names a Java class.

use std::fmt::Display;

use axum::Json;
use axum::http::{HeaderValue, StatusCode, header::WWW_AUTHENTICATE};
use axum::response::{IntoResponse, Response};
use rdfs_core::{Error, ErrorKind};
use serde_json::json;

/// What a request comes to.
pub type Answer<T = Response> = Result<T, Exception>;

/// A Java class, with the status that Hadoop answers it with.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Class(StatusCode, &'static str);

impl Class {
    pub const ILLEGAL_ARGUMENT: Self = Self(StatusCode::BAD_REQUEST, "java.lang.IllegalArgumentException");
    pub const UNSUPPORTED: Self = Self(StatusCode::BAD_REQUEST, "java.lang.UnsupportedOperationException");
    pub const INVALID_PATH: Self = Self(StatusCode::BAD_REQUEST, "org.apache.hadoop.fs.InvalidPathException");
    pub const NOT_FOUND: Self = Self(StatusCode::NOT_FOUND, "java.io.FileNotFoundException");
    pub const IO: Self = Self::io("java.io.IOException");
    pub const END_OF_FILE: Self = Self::io("java.io.EOFException");
    pub const ACCESS_CONTROL: Self = Self::io("org.apache.hadoop.security.AccessControlException");
    pub const ALREADY_EXISTS: Self = Self::io("org.apache.hadoop.fs.FileAlreadyExistsException");
    pub const NOT_A_DIRECTORY: Self = Self::io("org.apache.hadoop.fs.PathIsNotDirectoryException");
    pub const NOT_EMPTY: Self = Self::io("org.apache.hadoop.fs.PathIsNotEmptyDirectoryException");

    const fn io(name: &'static str) -> Self {
        Self(StatusCode::FORBIDDEN, name)
    }

    fn of(kind: ErrorKind) -> Self {
        match kind {
            ErrorKind::NotFound | ErrorKind::IsADirectory => Self::NOT_FOUND,
            ErrorKind::AlreadyExists => Self::ALREADY_EXISTS,
            ErrorKind::NotADirectory => Self::io("org.apache.hadoop.fs.ParentNotDirectoryException"),
            ErrorKind::NotEmpty => Self::NOT_EMPTY,
            ErrorKind::Invalid => Self(StatusCode::BAD_REQUEST, "org.apache.hadoop.HadoopIllegalArgumentException"),
            ErrorKind::Unauthenticated => Self(StatusCode::UNAUTHORIZED, "java.lang.SecurityException"),
            ErrorKind::PermissionDenied => Self::ACCESS_CONTROL,
            ErrorKind::NameQuota => Self::io("org.apache.hadoop.hdfs.protocol.NSQuotaExceededException"),
            ErrorKind::SpaceQuota => Self::io("org.apache.hadoop.hdfs.protocol.DSQuotaExceededException"),
            ErrorKind::SafeMode => Self::io("org.apache.hadoop.hdfs.server.namenode.SafeModeException"),
            ErrorKind::Busy => Self::io("org.apache.hadoop.hdfs.protocol.AlreadyBeingCreatedException"),
            ErrorKind::LeaseLost => Self::io("org.apache.hadoop.hdfs.server.namenode.LeaseExpiredException"),
            ErrorKind::Corrupt => Self::io("org.apache.hadoop.fs.ChecksumException"),
            // Never RetriableException: the client library has retried, and the change may have been made.
            _ => Self::IO,
        }
    }

    pub fn saying(self, message: impl Display) -> Exception {
        Exception { class: self, message: message.to_string() }
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Exception {
    class: Class,
    pub message: String,
}

impl Exception {
    /// Hadoop's client looks for these words, with `op`, to tell that a server lacks an operation.
    pub fn bad_parameter(name: &str, why: impl Display) -> Self {
        Class::ILLEGAL_ARGUMENT.saying(format_args!("Invalid value for webhdfs parameter \"{name}\": {why}"))
    }
}

impl From<Error> for Exception {
    fn from(error: Error) -> Self {
        Class::of(error.kind()).saying(error)
    }
}

impl IntoResponse for Exception {
    fn into_response(self) -> Response {
        let Class(status, class) = self.class;
        let body = json!({"RemoteException": {
            "exception": class.rsplit('.').next(),
            "javaClassName": class,
            "message": self.message,
        }});
        let mut response = (status, Json(body)).into_response();
        if status == StatusCode::UNAUTHORIZED {
            response.headers_mut().insert(WWW_AUTHENTICATE, HeaderValue::from_static("Bearer realm=\"rdfs\""));
        }
        // For the log.
        response.extensions_mut().insert(self);
        response
    }
}
