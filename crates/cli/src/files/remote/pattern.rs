//! `*` and `?` in remote paths.
//!
//! There is no escape character: where a directory holds the very name that was written, that name
//! is meant. So every path that `ls` prints can be given back, and names that one entry alone.

use anyhow::{Result, bail};
use futures::TryStreamExt;
use rdfs_client::Client;
use rdfs_core::{Error, RemotePath};
use wildmatch::WildMatch;

use super::{Entry, lookup};

const WILDCARDS: [char; 2] = ['*', '?'];

/// The entries that `pattern` names, in the order of their paths. It is an error if there are none.
pub async fn expand(client: &Client, pattern: &RemotePath) -> Result<Vec<Entry>> {
    let is_plain = |name: &&str| !name.contains(WILDCARDS);
    let start = pattern.names().take_while(is_plain).try_fold(RemotePath::root(), |path, name| path.join(name))?;
    let mut found = vec![Entry::at(client, &start).await?];
    for name in pattern.names().skip_while(is_plain) {
        let directories = std::mem::take(&mut found).into_iter().filter(|entry| entry.status.directory);
        let matcher = WildMatch::new(name);
        // As in a shell. It also keeps `rm -r '/*'` from emptying the trash that it fills.
        let matches = |child: &str| matcher.matches(child) && (name.starts_with('.') || !child.starts_with('.'));
        for directory in directories {
            let path = directory.path.join(name)?;
            if let Some(status) = lookup(client, &path).await? {
                found.push(Entry { client: directory.client, path, status });
            } else if !is_plain(&name) {
                let mut children = directory.children();
                while let Some(child) = children.try_next().await? {
                    found.extend(matches(&child.status.name).then_some(child));
                }
            }
        }
    }
    if found.is_empty() {
        bail!(Error::not_found(format!("nothing matches it (see what {start} holds with `rdfs ls`)")));
    }
    Ok(found)
}
