//! From a remote path on the command line to the entries that it names.

mod entry;
mod operand;
mod pattern;

use std::collections::BTreeMap;
use std::sync::{Mutex, PoisonError};

use anyhow::{Context as _, Result};
use rdfs_client::Client;
use rdfs_core::Settings;
use rdfs_core::settings::Address;

pub use self::entry::{Entry, lookup};
pub use self::operand::Operand;
use super::Failures;
use crate::Context;

/// One client for each cluster that a command names.
pub struct Clusters {
    default: Vec<Address>,
    settings: Settings,
    clients: Mutex<BTreeMap<Vec<Address>, Client>>,
}

impl Clusters {
    pub fn new(context: &Context) -> Result<Self> {
        Ok(Self { default: context.namenode.clone(), settings: context.settings()?, clients: Mutex::default() })
    }

    fn namenodes<'a>(&'a self, operand: &'a Operand) -> &'a [Address] {
        operand.namenodes.as_ref().unwrap_or(&self.default)
    }

    /// The client of the cluster that `operand` lies in.
    pub fn client(&self, operand: &Operand) -> Result<Client> {
        let namenodes = self.namenodes(operand);
        let mut clients = self.clients.lock().unwrap_or_else(PoisonError::into_inner);
        if !clients.contains_key(namenodes) {
            clients.insert(namenodes.to_vec(), Client::new(namenodes, &self.settings)?);
        }
        Ok(clients[namenodes].clone())
    }

    /// Whether two operands lie in one cluster, which may go by several addresses.
    pub async fn are_one(&self, a: &Operand, b: &Operand) -> Result<bool> {
        Ok(self.namenodes(a) == self.namenodes(b)
            || self.client(a)?.describe().await?.cluster == self.client(b)?.describe().await?.cluster)
    }

    /// The entries that `operand` names: at least one. `verb` is for the message, as in "cannot list".
    pub async fn find(&self, verb: &str, operand: &Operand) -> Result<Vec<Entry>> {
        let found = pattern::expand(&self.client(operand)?, &operand.path).await;
        found.with_context(|| format!("cannot {verb} {}", operand.path))
    }

    /// The entries that any of `operands` names. An operand that names none is a failure.
    pub async fn find_all(&self, verb: &str, operands: &[Operand], failures: &mut Failures) -> Result<Vec<Entry>> {
        let mut entries = Vec::new();
        for operand in operands {
            entries.extend(failures.tolerate(self.find(verb, operand).await)?.into_iter().flatten());
        }
        Ok(entries)
    }

    /// Lets unfinished writes give up their leases before the process ends.
    pub async fn settle(&self) {
        let clients = std::mem::take(&mut *self.clients.lock().unwrap_or_else(PoisonError::into_inner));
        for client in clients.values() {
            client.settle().await;
        }
    }
}
