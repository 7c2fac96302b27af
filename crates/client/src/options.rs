//! What a caller can choose about a file.

use rdfs_core::{PolicyKind, Result, Timestamp, limits};
use rdfs_proto::v1;

/// How to create a file. What is not set comes from the cluster's defaults.
#[derive(Debug, Clone, Default)]
#[must_use]
pub struct CreateOptions {
    overwrite: bool,
    parents: bool,
    staged: bool,
    mode: Option<u32>,
    replication: Option<u32>,
    block_size: Option<u64>,
    policy: Option<PolicyKind>,
}

impl CreateOptions {
    /// A new, visible file in a directory that exists.
    pub fn new() -> Self {
        Self::default()
    }

    /// Replaces a file that is already there.
    pub fn overwrite(self, overwrite: bool) -> Self {
        Self { overwrite, ..self }
    }

    /// Makes missing parents.
    pub fn parents(self, parents: bool) -> Self {
        Self { parents, ..self }
    }

    /// Keeps the file nameless until it is closed, so that it appears whole or not at all, and an
    /// old file under its name stays until then.
    pub fn staged(self, staged: bool) -> Self {
        Self { staged, ..self }
    }

    /// Its permission bits, instead of `0o644`.
    pub fn mode(self, mode: u32) -> Self {
        Self { mode: Some(mode), ..self }
    }

    /// How many replicas each block gets.
    pub fn replication(self, replicas: u32) -> Self {
        Self { replication: Some(replicas), ..self }
    }

    /// The size of its blocks, in bytes.
    pub fn block_size(self, bytes: u64) -> Self {
        Self { block_size: Some(bytes), ..self }
    }

    /// How its replicas are placed.
    pub fn policy(self, policy: PolicyKind) -> Self {
        Self { policy: Some(policy), ..self }
    }

    pub(crate) fn request(&self, path: String) -> Result<v1::CreateRequest> {
        // Checked here because on the wire a 0 would pass for the default.
        let replication = self.replication.map(limits::check_replication).transpose()?;
        let block_size = self.block_size.map(limits::check_block_size).transpose()?;
        Ok(v1::CreateRequest {
            path,
            overwrite: self.overwrite,
            parents: self.parents,
            staged: self.staged,
            mode: self.mode,
            replication: replication.map_or(0, u32::from),
            block_size: block_size.unwrap_or(0),
            policy: policy_name(self.policy),
            ..Default::default()
        })
    }
}

/// Changes to a file or directory, made all together or not at all.
#[derive(Debug, Clone, Default)]
#[must_use]
pub struct Attributes(v1::SetAttributesRequest);

impl Attributes {
    /// No changes yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets the permission bits.
    pub fn mode(mut self, mode: u32) -> Self {
        self.0.mode = Some(mode);
        self
    }

    /// Sets the owner.
    pub fn owner(mut self, owner: impl Into<String>) -> Self {
        self.0.owner = Some(owner.into());
        self
    }

    /// Sets the group.
    pub fn group(mut self, group: impl Into<String>) -> Self {
        self.0.group = Some(group.into());
        self
    }

    /// Sets the time of the last change.
    pub fn modified(mut self, time: Timestamp) -> Self {
        self.0.modified = Some(time.0);
        self
    }

    /// Sets the time of the last access.
    pub fn accessed(mut self, time: Timestamp) -> Self {
        self.0.accessed = Some(time.0);
        self
    }

    /// Sets a file's replication. With 0 it goes back to the cluster's default.
    pub fn replication(mut self, replicas: u32) -> Self {
        self.0.replication = Some(replicas);
        self
    }

    /// Sets the placement policy. With `None` it is inherited again.
    pub fn policy(mut self, policy: Option<PolicyKind>) -> Self {
        self.0.policy = Some(policy_name(policy));
        self
    }

    /// Limits the files and directories in a directory's tree, or lifts the limit.
    pub fn name_quota(mut self, names: Option<u64>) -> Self {
        self.0.name_quota = Some(names.unwrap_or(0));
        self
    }

    /// Limits the bytes of all replicas in a directory's tree, or lifts the limit.
    pub fn space_quota(mut self, bytes: Option<u64>) -> Self {
        self.0.space_quota = Some(bytes.unwrap_or(0));
        self
    }

    pub(crate) fn request(&self, path: String) -> v1::SetAttributesRequest {
        v1::SetAttributesRequest { path, ..self.0.clone() }
    }
}

fn policy_name(policy: Option<PolicyKind>) -> String {
    policy.map_or("", PolicyKind::name).to_owned()
}
