//! The headers that say who makes a call, on the calling side and on the serving side.

use std::{sync::Arc, time::Duration};

use rdfs_core::limits::check_label;
use rdfs_core::security::{Identity, Role, Secret};
use rdfs_core::{Error, Result, Timestamp};
use tonic::metadata::{MetadataMap, MetadataValue};

/// The header that ties together what each daemon logs about one request.
pub const REQUEST_ID_HEADER: &str = "x-request-id";
const USER_HEADER: &str = "x-rdfs-user-bin";
/// Long enough for any clock skew and for a stream of calls; a new token is made for each call.
const OWN_TOKEN_LIFETIME: Duration = Duration::from_hours(1);

/// What a caller presents.
#[derive(Clone)]
pub enum Credentials {
    /// A bare name, which only a cluster without a secret accepts.
    User(Arc<str>),
    /// A token that an administrator issued.
    Token(Arc<str>),
    /// The secret itself, with which the caller signs its own tokens.
    Secret(Arc<Secret>, Arc<str>, Role),
}

impl Credentials {
    pub(crate) fn present(&self, headers: &mut MetadataMap) -> Result<()> {
        let (user, token) = match self {
            Self::User(user) => (Some(user), None),
            Self::Token(token) => (None, Some(token.to_string())),
            Self::Secret(secret, user, role) => {
                let expires = Timestamp::now().after(OWN_TOKEN_LIFETIME);
                let identity = Identity { user: user.to_string(), groups: Vec::new(), role: *role, expires };
                (Some(user), Some(secret.issue_token(&identity)?))
            }
        };
        if let Some(user) = user {
            headers.insert_bin(USER_HEADER, MetadataValue::from_bytes(user.as_bytes()));
        }
        if let Some(token) = token {
            let mut value: MetadataValue<_> = format!("Bearer {token}")
                .try_into()
                .map_err(|_| Error::unauthenticated("the token has characters that no token has (copy it again)"))?;
            value.set_sensitive(true);
            headers.insert("authorization", value);
        }
        Ok(())
    }
}

/// Who the headers say is calling. Without a secret, callers are taken at their word and may do anything.
pub(crate) fn identify(secret: Option<&Secret>, headers: &MetadataMap) -> Result<Identity> {
    let Some(secret) = secret else {
        let named = headers.get_bin(USER_HEADER).and_then(|value| value.to_bytes().ok());
        let user = named.map_or("anonymous".to_owned(), |name| String::from_utf8_lossy(&name).into_owned());
        check_label("user's name", &user)?;
        return Ok(Identity { user, groups: Vec::new(), role: Role::Node, expires: Timestamp(u64::MAX) });
    };
    let token = headers.get("authorization").and_then(|value| value.to_str().ok()?.strip_prefix("Bearer "));
    let token = token.ok_or_else(|| {
        Error::unauthenticated(
            "this cluster needs a token (set RDFS_TOKEN, security.token_file or security.secret_file)",
        )
    })?;
    secret.check_token(token, Timestamp::now())
}

/// The call's request id, if it has one that is safe to log.
pub fn request_id_of(headers: &MetadataMap) -> Option<&str> {
    headers.get(REQUEST_ID_HEADER)?.to_str().ok().filter(|id| is_request_id(id))
}

/// Whether `id` is fit to be logged as a request id.
pub fn is_request_id(id: &str) -> bool {
    (1..=64).contains(&id.len()) && id.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte))
}

/// The name that this process goes by: `RDFS_USER`, else the login name, else `rdfs`.
pub fn local_user() -> String {
    let named = ["RDFS_USER", "USER", "LOGNAME"].into_iter().filter_map(|name| std::env::var(name).ok());
    named.into_iter().find(|user| check_label("user", user).is_ok()).unwrap_or_else(|| "rdfs".to_owned())
}
