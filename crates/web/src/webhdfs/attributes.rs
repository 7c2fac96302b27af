//! The operations that change what is said about a file or directory.

use rdfs_client::Attributes;
use rdfs_core::limits::{MAX_REPLICATION, check_label};
use rdfs_core::{ErrorKind, Timestamp};

use super::{Call, boolean, done};
use crate::exception::{Answer, Class, Exception};

/// The last that the NameNode takes, near the end of the year 9999.
const LATEST_TIME: i64 = 253_402_207_200_000;

impl Call {
    async fn set(&self, attributes: Attributes) -> Answer {
        self.caller.client.set_attributes(&self.path, &attributes).await.map_err(|error| self.absent(error))?;
        done()
    }

    pub(super) fn replication(&self) -> Answer<Option<u32>> {
        Ok(self.query.integer("replication", 1..=MAX_REPLICATION.into())?.map(|replicas| replicas as u32))
    }

    pub(super) async fn set_replication(&self) -> Answer {
        let attributes = Attributes::new().replication(self.replication()?.unwrap_or(0));
        match self.caller.client.set_attributes(&self.path, &attributes).await {
            Ok(()) => boolean(true),
            Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::IsADirectory) => boolean(false),
            Err(error) => Err(error.into()),
        }
    }

    pub(super) async fn set_owner(&self) -> Answer {
        let name = |parameter| {
            let checked = self.query.text(parameter).map(|name| check_label("name", name).map(|()| name));
            checked.transpose().map_err(|why| Exception::bad_parameter(parameter, why))
        };
        match (name("owner")?, name("group")?) {
            (Some(owner), Some(group)) => self.set(Attributes::new().owner(owner).group(group)).await,
            (Some(owner), None) => self.set(Attributes::new().owner(owner)).await,
            (None, Some(group)) => self.set(Attributes::new().group(group)).await,
            (None, None) => Err(Class::ILLEGAL_ARGUMENT.saying("\"owner\" and \"group\" are both missing (give one)")),
        }
    }

    pub(super) async fn set_permission(&self) -> Answer {
        self.set(Attributes::new().mode(self.query.mode()?.unwrap_or(0o755))).await
    }

    /// A time of -1 stays as it is.
    pub(super) async fn set_times(&self) -> Answer {
        let time = |name| -> Answer<_> {
            Ok(self.query.integer(name, -1..=LATEST_TIME)?.and_then(|time| time.try_into().ok()).map(Timestamp))
        };
        let attributes = time("modificationtime")?.into_iter().fold(Attributes::new(), Attributes::modified);
        self.set(time("accesstime")?.into_iter().fold(attributes, Attributes::accessed)).await
    }

    /// A quota of -1 is lifted, and one of Java's `Long.MAX_VALUE` stays as it is.
    pub(super) async fn set_quota(&self) -> Answer {
        let quota = |name| match self.query.integer(name, -1..=i64::MAX)? {
            None | Some(i64::MAX) => Ok(None),
            Some(0) => Err(Exception::bad_parameter(name, "a quota cannot be 0 (give 1 or more, or -1 to lift it)")),
            Some(limit) => Ok(Some(u64::try_from(limit).ok())),
        };
        let attributes = quota("namespacequota")?.into_iter().fold(Attributes::new(), Attributes::name_quota);
        let attributes = quota("storagespacequota")?.into_iter().fold(attributes, Attributes::space_quota);
        match self.caller.client.set_attributes(&self.path, &attributes).await {
            Ok(()) => done(),
            Err(error) if error.kind() == ErrorKind::NotADirectory => Err(Class::NOT_A_DIRECTORY.saying(error)),
            Err(error) => Err(self.absent(error)),
        }
    }
}
