//! The way from an HTTP request to the cluster, as the one who sent it.

use axum::http::header::AUTHORIZATION;
use axum::http::request::Parts;
use rdfs_client::{Client, Credentials};
use rdfs_core::limits::check_label;
use rdfs_core::security::{Identity, Role, Secret};
use rdfs_core::settings::{Address, WebSettings};
use rdfs_core::{Error, Result, Settings, Timestamp};
use rdfs_proto::Transport;

use crate::Daemon;
use crate::exception::{Answer, Exception};
use crate::observe::RequestId;
use crate::query::Query;
use crate::webhdfs::LiveNodes;

/// Hadoop's name for a web user who gives none.
const NAMELESS: &str = "dr.who";

/// What all requests share.
pub struct Gateway {
    pub daemon: Daemon,
    /// This server, as others reach it.
    pub address: Address,
    pub namenodes: Vec<Address>,
    pub settings: WebSettings,
    pub tls: bool,
    pub live_nodes: LiveNodes,
    /// Only for checking tokens.
    secret: Option<Secret>,
    /// Made without the secret, so that no mistake here could lend a request the daemon's rights.
    client: Client,
}

/// Who sent a request.
pub struct Caller {
    pub client: Client,
    pub identity: Identity,
    /// The token, if it came in a header and so is not a part of the URL.
    pub bearer: Option<String>,
}

impl Gateway {
    pub fn new(daemon: Daemon, address: Address, namenodes: &[Address], settings: &Settings) -> Result<Self> {
        let mut namenodes = namenodes.to_vec();
        let mut powerless = settings.clone();
        (powerless.security.secret_file, powerless.security.token_file) = (None, None);
        match daemon {
            Daemon::NameNode => {
                let others: Vec<_> = settings.namenode.peers.iter().filter(|peer| !namenodes.contains(peer)).collect();
                namenodes.extend(others.into_iter().cloned());
            }
            Daemon::DataNode => powerless.client.node.clone_from(&settings.datanode.name),
        }
        Ok(Self {
            daemon,
            address,
            settings: settings.web.clone(),
            tls: settings.security.tls_cert_file.is_some(),
            live_nodes: LiveNodes::default(),
            secret: Transport::for_daemon(&settings.security)?.secret().cloned(),
            client: Client::new(&namenodes, &powerless)?.acting_as(Credentials::User(NAMELESS.into())),
            namenodes,
        })
    }

    pub fn needs_tokens(&self) -> bool {
        self.secret.is_some()
    }

    /// Refuses a request without a valid token, if the cluster has a secret.
    pub fn caller(&self, request: &Parts, query: &Query) -> Answer<Caller> {
        let (credentials, identity, bearer) = match &self.secret {
            Some(secret) => {
                let bearer = bearer_token(request).filter(|_| query.text("delegation").is_none());
                let token = query.text("delegation").or(bearer).ok_or_else(|| {
                    Error::unauthenticated(
                        "this cluster needs a token (send it as delegation=TOKEN, or as Authorization: Bearer TOKEN)",
                    )
                })?;
                let identity = secret.check_token(token, Timestamp::now())?;
                if query.text("doas").is_some_and(|user| user != identity.user) {
                    Err(Error::permission_denied("a token acts for its own user only (leave out doas)"))?;
                }
                (Credentials::Token(token.into()), identity, bearer.map(str::to_owned))
            }
            None => {
                let parameter = if query.text("doas").is_some() { "doas" } else { "user.name" };
                let user = query.text(parameter).unwrap_or(NAMELESS);
                check_label("user's name", user).map_err(|why| Exception::bad_parameter(parameter, why))?;
                let (role, expires) = (Role::Administrator, Timestamp(u64::MAX));
                (
                    Credentials::User(user.into()),
                    Identity { user: user.into(), groups: Vec::new(), role, expires },
                    None,
                )
            }
        };
        let id = request.extensions.get::<RequestId>().map_or("", |id| &id.0);
        Ok(Caller { client: self.client.acting_as(credentials).with_request_id(id), identity, bearer })
    }

    /// Waits a moment for the uploads that were cut off to give up their leases.
    pub async fn settle(&self) {
        self.client.settle().await;
    }
}

fn bearer_token(request: &Parts) -> Option<&str> {
    let (scheme, token) = request.headers.get(AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
    scheme.eq_ignore_ascii_case("bearer").then(|| token.trim())
}
