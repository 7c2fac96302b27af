//! Connections and servers with the same tuning, TLS and credentials on every hop.

use std::collections::HashMap;
use std::path::Path;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use bytes::Bytes;
use rdfs_core::security::{Access, Identity, Role, Secret};
use rdfs_core::settings::{Address, SecuritySettings};
use rdfs_core::{BlockId, Error, Result, Timestamp, decode_text};
use tonic::metadata::MetadataMap;
use tonic::service::interceptor::InterceptedService;
use tonic::service::{Interceptor, Routes};
use tonic::transport::{Certificate, Channel, ClientTlsConfig, Endpoint, Server, ServerTlsConfig};
use tonic::{Request, Status};

use crate::credentials::{identify, is_request_id};
use crate::incoming::connections;
use crate::{Credentials, Listener, REQUEST_ID_HEADER, local_user, status_of};

/// What one stream may have in flight, which bounds the memory that a slow hop holds.
const STREAM_WINDOW_BYTES: u32 = 4 << 20;
/// Far above the stream's, so that a few stalled streams cannot starve the rest of a connection.
const CONNECTION_WINDOW_BYTES: u32 = 1 << 30;
const FRAME_BYTES: u32 = 1 << 20;
const MAX_STREAMS: u32 = 1024;
const CONNECT_TIMEOUT: Duration = Duration::from_secs(2);
/// A peer that answers no ping is dropped, so that a hung or silent one holds nothing for long.
const PING_INTERVAL: Duration = Duration::from_secs(10);
const PING_TIMEOUT: Duration = Duration::from_secs(20);
/// Ends a call whose request never comes to an end. A stream that has begun to answer is not bound by it.
const ANSWER_TIMEOUT: Duration = Duration::from_mins(10);
const MAX_POOLED: usize = 20_000;
const DESCRIPTORS: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/descriptors.bin"));

/// What a generated client is built on, as in `DataNodeClient::new(transport.connect(address)?)`.
pub type Connection = InterceptedService<Channel, Transport>;

/// One process's way to the cluster. Clones share their connections.
#[derive(Clone)]
pub struct Transport {
    shared: Arc<Shared>,
    credentials: Credentials,
    request_id: Option<Arc<str>>,
}

struct Shared {
    secret: Option<Arc<Secret>>,
    grant_lifetime: Duration,
    authority: Option<Certificate>,
    certificate: Option<tonic::transport::Identity>,
    pool: Mutex<HashMap<String, Channel>>,
}

fn read_setting(key: &str, path: &Path) -> Result<Vec<u8>> {
    std::fs::read(path).map_err(|error| Error::io(format!("cannot read {path:?}: {error} (check {key})")))
}

impl Transport {
    /// For a client. It presents `RDFS_TOKEN`, else the token file, else the secret, else its bare name.
    pub fn for_client(settings: &SecuritySettings) -> Result<Self> {
        let transport = Self::new(settings, Role::Administrator)?;
        let token = match (std::env::var("RDFS_TOKEN"), &settings.token_file) {
            (Ok(token), _) if !token.is_empty() => token,
            (_, Some(path)) => decode_text(&read_setting("security.token_file", path)?)
                .map_err(|error| error.context("security.token_file"))?,
            _ => return Ok(transport),
        };
        Ok(transport.acting_as(Credentials::Token(token.trim().into())))
    }

    /// For a daemon, which proves with the secret that it belongs to the cluster.
    pub fn for_daemon(settings: &SecuritySettings) -> Result<Self> {
        if settings.tls_ca_file.is_some() && settings.tls_cert_file.is_none() {
            return Err(Error::invalid("a daemon needs a certificate to serve TLS (set security.tls_cert_file)"));
        }
        Self::new(settings, Role::Node)
    }

    fn new(settings: &SecuritySettings, role: Role) -> Result<Self> {
        let read = |key, path: &Option<_>| path.as_deref().map(|path| read_setting(key, path)).transpose();
        let secret = read("security.secret_file", &settings.secret_file)?
            .map(|content| Secret::new(&content).map(Arc::new).map_err(|error| error.context("security.secret_file")))
            .transpose()?;
        let chain = read("security.tls_cert_file", &settings.tls_cert_file)?;
        let key = read("security.tls_key_file", &settings.tls_key_file)?;
        let credentials = match &secret {
            Some(secret) => Credentials::Secret(secret.clone(), local_user().into(), role),
            None => Credentials::User(local_user().into()),
        };
        let shared = Shared {
            secret,
            grant_lifetime: settings.grant_lifetime,
            authority: read("security.tls_ca_file", &settings.tls_ca_file)?.map(Certificate::from_pem),
            certificate: chain.zip(key).map(|(chain, key)| tonic::transport::Identity::from_pem(chain, key)),
            pool: Mutex::default(),
        };
        Ok(Self { shared: Arc::new(shared), credentials, request_id: None })
    }

    /// The same connections, presenting other credentials.
    pub fn acting_as(&self, credentials: Credentials) -> Self {
        Self { credentials, ..self.clone() }
    }

    /// The same connections, with every call marked as a part of one request.
    pub fn with_request_id(&self, id: &str) -> Self {
        Self { request_id: is_request_id(id).then(|| id.into()), ..self.clone() }
    }

    /// The id that its calls are marked with, or nothing.
    pub fn request_id(&self) -> &str {
        self.request_id.as_deref().unwrap_or_default()
    }

    /// The cluster's secret, if this process has it.
    pub fn secret(&self) -> Option<&Secret> {
        self.shared.secret.as_deref()
    }

    /// The shared connection to `address`. It is made on first use, and made again, resolving the
    /// name anew, whenever it breaks.
    pub fn connect(&self, address: &str) -> Result<Connection> {
        let mut pool = self.shared.pool.lock().unwrap_or_else(PoisonError::into_inner);
        let channel = match pool.get(address) {
            Some(channel) => channel.clone(),
            None => {
                if pool.len() >= MAX_POOLED {
                    pool.clear();
                }
                pool.entry(address.to_owned()).or_insert(self.endpoint(address)?.connect_lazy()).clone()
            }
        };
        Ok(InterceptedService::new(channel, self.clone()))
    }

    /// Makes the next [`connect`](Self::connect) start afresh, for when a peer has stopped answering.
    pub fn forget(&self, address: &str) {
        self.shared.pool.lock().unwrap_or_else(PoisonError::into_inner).remove(address);
    }

    fn endpoint(&self, address: &str) -> Result<Endpoint> {
        let address: Address = address.parse()?;
        let scheme = if self.shared.authority.is_some() { "https" } else { "http" };
        let endpoint = Endpoint::from_shared(format!("{scheme}://{address}"))
            .map_err(|error| Error::invalid(format!("cannot connect to {address}: {error}")))?
            .connect_timeout(CONNECT_TIMEOUT)
            .initial_stream_window_size(STREAM_WINDOW_BYTES)
            .initial_connection_window_size(CONNECTION_WINDOW_BYTES)
            .max_frame_size(FRAME_BYTES)
            .http2_keep_alive_interval(PING_INTERVAL)
            .keep_alive_timeout(PING_TIMEOUT);
        let Some(authority) = &self.shared.authority else { return Ok(endpoint) };
        let tls = ClientTlsConfig::new().ca_certificate(authority.clone()).domain_name(address.host());
        endpoint
            .tls_config(tls.timeout(CONNECT_TIMEOUT))
            .map_err(|error| Error::invalid(format!("cannot use security.tls_ca_file: {}", root_cause(&error))))
    }

    /// Who made a call, provided that they have `role` or a higher one.
    pub fn authenticate(&self, headers: &MetadataMap, role: Role) -> Result<Identity> {
        let identity = identify(self.secret(), headers)?;
        identity.require(role, Timestamp::now())?;
        Ok(identity)
    }

    /// A fresh grant of `access` to `block`; empty without a secret.
    pub fn grant(&self, block: BlockId, access: Access) -> Bytes {
        let expires = || Timestamp::now().after(self.shared.grant_lifetime);
        self.secret().map(|secret| secret.issue_grant(block, access, expires()).into()).unwrap_or_default()
    }

    /// Checks that `grant` allows `access` to `block`, if the cluster has a secret.
    pub fn check_grant(&self, grant: &[u8], block: BlockId, access: Access) -> Result<()> {
        self.secret().map_or(Ok(()), |secret| secret.check_grant(grant, block, access, Timestamp::now()))
    }

    /// Serves `routes`, with gRPC health and reflection, until `stop` resolves and the calls in
    /// progress have ended. Each call runs in a span that holds its request id.
    pub async fn serve(&self, listener: Listener, routes: Routes, stop: impl Future<Output = ()>) -> Result<()> {
        let mut server = Server::builder()
            .initial_stream_window_size(STREAM_WINDOW_BYTES)
            .initial_connection_window_size(CONNECTION_WINDOW_BYTES)
            .max_frame_size(FRAME_BYTES)
            .timeout(ANSWER_TIMEOUT)
            .max_concurrent_streams(MAX_STREAMS)
            .http2_max_pending_accept_reset_streams(Some(MAX_STREAMS as usize))
            .http2_keepalive_interval(Some(PING_INTERVAL))
            .http2_keepalive_timeout(Some(PING_TIMEOUT))
            .trace_fn(|request| match request.headers().get(REQUEST_ID_HEADER).and_then(|id| id.to_str().ok()) {
                Some(id) if is_request_id(id) => tracing::info_span!("call", request_id = id),
                _ => tracing::Span::none(),
            });
        if let Some(certificate) = &self.shared.certificate {
            let tls = ServerTlsConfig::new().identity(certificate.clone()).timeout(PING_TIMEOUT);
            server = server.tls_config(tls).map_err(|error| {
                Error::invalid(format!("cannot use security.tls_cert_file and its key: {}", root_cause(&error)))
            })?;
        }
        let (_reporter, health) = tonic_health::server::health_reporter();
        let reflection = tonic_reflection::server::Builder::configure()
            .register_encoded_file_descriptor_set(DESCRIPTORS)
            .register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET)
            .build_v1()
            .map_err(|error| Error::io(format!("cannot describe the gRPC services: {error}")))?;
        server
            .add_routes(routes.add_service(health).add_service(reflection))
            .serve_with_incoming_shutdown(connections(listener.socket, PING_INTERVAL + PING_TIMEOUT), stop)
            .await
            .map_err(|error| Error::io(format!("the gRPC server failed: {}", root_cause(&error))))
    }
}

fn root_cause(error: &dyn std::error::Error) -> String {
    error.source().map_or_else(|| error.to_string(), root_cause)
}

impl Interceptor for Transport {
    fn call(&mut self, mut request: Request<()>) -> Result<Request<()>, Status> {
        self.credentials.present(request.metadata_mut()).map_err(status_of)?;
        if let Some(id) = self.request_id.as_deref().and_then(|id| id.try_into().ok()) {
            request.metadata_mut().insert(REQUEST_ID_HEADER, id);
        }
        Ok(request)
    }
}
