//! The operations that add, move and remove names, and that cut and join files.

use rdfs_core::{ErrorKind, RemotePath};

use super::{Call, boolean, done};
use crate::exception::{Answer, Class, Exception};
use crate::query::{parse_path, required};

/// Hadoop's clients take a colon for the end of a scheme, and cannot list a directory that holds
/// such a name. So WebHDFS makes none, as in HDFS, though it serves those that exist.
pub(super) fn check_new_path(path: &RemotePath) -> Answer<()> {
    if path.as_str().contains(':') {
        return Err(Class::INVALID_PATH.saying(format_args!("Invalid path name: {path} has a colon (leave it out)")));
    }
    Ok(())
}

impl Call {
    pub(super) async fn mkdirs(&self) -> Answer {
        check_new_path(&self.path)?;
        self.caller.client.mkdir_with(&self.path, true, self.query.mode()?).await?;
        boolean(true)
    }

    /// With `renameoptions` this is Hadoop's strict rename, which says why it fails.
    pub(super) async fn rename(&self) -> Answer {
        let (client, target) = (&self.caller.client, self.query.path("destination")?);
        check_new_path(&target)?;
        let options = self.query.words("renameoptions", &["none", "overwrite", "to_trash"])?;
        if options.is_empty() {
            return boolean(self.move_to(&target).await?);
        }
        let renamed = if options.iter().any(|option| option == "overwrite") {
            client.rename_over(&self.path, &target).await
        } else {
            client.rename(&self.path, &target).await
        };
        match renamed {
            Ok(()) => done(),
            Err(error) => Err(match error.kind() {
                ErrorKind::IsADirectory | ErrorKind::NotEmpty | ErrorKind::Invalid => Class::IO.saying(error),
                _ => error.into(),
            }),
        }
    }

    /// Hadoop's older rename. It moves into a target that is a directory, and most failures are just `false`.
    async fn move_to(&self, target: &RemotePath) -> Answer<bool> {
        let (client, source) = (&self.caller.client, &self.path);
        let Some(name) = source.name() else { return Ok(false) };
        let mut outcome = client.rename(source, target).await;
        if outcome.as_ref().is_err_and(|error| error.kind() == ErrorKind::AlreadyExists) {
            let target = if client.stat(target).await?.directory { target.join(name)? } else { target.clone() };
            outcome = if target == *source { Ok(()) } else { client.rename(source, target).await };
        }
        match outcome {
            Ok(()) => Ok(true),
            Err(error) => match error.kind() {
                ErrorKind::NotFound | ErrorKind::AlreadyExists | ErrorKind::Invalid => Ok(false),
                _ => Err(error.into()),
            },
        }
    }

    /// As in HDFS, nothing goes to the trash.
    pub(super) async fn delete(&self) -> Answer {
        let recursive = self.query.flag("recursive", false)?;
        let not_empty =
            || Class::NOT_EMPTY.saying(format_args!("{} is non empty (add recursive=true to delete it)", self.path));
        if self.path.is_root() {
            return if !recursive && self.stat().await?.children > 0 { Err(not_empty()) } else { boolean(false) };
        }
        match self.caller.client.delete(&self.path, recursive).await {
            Ok(()) => boolean(true),
            Err(error) => match error.kind() {
                ErrorKind::NotFound => boolean(false),
                ErrorKind::NotEmpty => Err(not_empty()),
                ErrorKind::NotADirectory => Err(Class::ACCESS_CONTROL.saying(error)),
                _ => Err(error.into()),
            },
        }
    }

    /// `true` says that the file is ready for more, which here it always is.
    pub(super) async fn truncate(&self) -> Answer {
        let length = required("newlength", self.query.bytes("newlength")?)?;
        self.caller.client.truncate(&self.path, length).await.map_err(|error| self.absent(error))?;
        boolean(true)
    }

    pub(super) async fn concat(&self) -> Answer {
        let sources = required("sources", self.query.text("sources"))?.split(',').map(parse_path);
        let sources: Vec<_> =
            sources.collect::<Result<_, _>>().map_err(|why| Exception::bad_parameter("sources", why))?;
        self.caller.client.concat(&self.path, &sources).await?;
        done()
    }
}
