//! The gRPC services: a thin shell that checks who calls, asks the state or the log, and answers.

mod admin;
mod changes;
mod fsck;
mod heartbeats;
mod namespace;
mod reads;

use std::net::IpAddr;
use std::pin::Pin;
use std::sync::Arc;

use futures::Stream;
use parking_lot::Mutex;
use rdfs_core::security::{Identity, Role};
use rdfs_core::{Error, Result};
use rdfs_policy::popularity::Popularity;
use rdfs_proto::v1::admin_server::AdminServer;
use rdfs_proto::v1::heartbeats_server::HeartbeatsServer;
use rdfs_proto::v1::name_node_server::NameNodeServer;
use rdfs_proto::{Transport, store};
use tonic::service::Routes;
use tonic::{Request, Response, Status};

use crate::audit::AuditLog;
use crate::consensus::{self, Consensus};
use crate::state::SharedState;

type Reply<T> = Result<Response<T>, Status>;
type Replies<T> = Pin<Box<dyn Stream<Item = Result<T, Status>> + Send>>;

/// What the services and the background tasks share. Clones are the same NameNode.
#[derive(Clone)]
pub struct Server {
    pub state: SharedState,
    pub consensus: Arc<Consensus>,
    pub transport: Transport,
    pub popularity: Arc<Mutex<Popularity>>,
    pub audit: Option<AuditLog>,
    /// Held by the one balancer that may run.
    pub balancing: Arc<tokio::sync::Mutex<()>>,
    /// Held by the one long heartbeat that is being taken in.
    pub reporting: Arc<tokio::sync::Mutex<()>>,
}

/// Who makes a call, and from where.
pub struct Origin {
    pub identity: Identity,
    pub caller: store::Caller,
    pub host: Option<IpAddr>,
}

impl Server {
    pub fn routes(&self) -> Routes {
        Routes::new(NameNodeServer::new(self.clone()))
            .add_service(AdminServer::new(self.clone()))
            .add_service(HeartbeatsServer::new(self.clone()))
            .add_service(consensus::Service::server(self.consensus.clone()))
    }

    fn origin<T>(&self, request: &Request<T>, role: Role) -> Result<Origin, Status> {
        let identity = self.transport.authenticate(request.metadata(), role).map_err(|error| self.refuse(error))?;
        let superuser = identity.role >= Role::Administrator;
        let caller = store::Caller { user: identity.user.clone(), groups: identity.groups.clone(), superuser };
        Ok(Origin { identity, caller, host: request.remote_addr().map(|address| address.ip().to_canonical()) })
    }

    fn refuse(&self, error: Error) -> Status {
        self.consensus.refusal(error).into()
    }

    fn reply<T>(&self, result: Result<T>) -> Reply<T> {
        result.map(Response::new).map_err(|error| self.refuse(error))
    }
}
