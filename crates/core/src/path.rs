//! Paths in the cluster's namespace.

use std::{fmt, str::FromStr};

use crate::limits::{MAX_NAME_BYTES, MAX_PATH_BYTES, MAX_PATH_DEPTH};
use crate::{Error, Escaped, Result};

/// An absolute path within the limits, with no empty, `.` or `..` name.
///
/// It displays with control characters escaped; [`as_str`](Self::as_str) gives the exact text.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, serde::Serialize)]
pub struct RemotePath(String);

impl RemotePath {
    /// The path `/`.
    pub fn root() -> Self {
        Self("/".to_owned())
    }

    /// Reads an absolute path. Repeated slashes and `.` are dropped, and `..` drops the name before it.
    pub fn parse(text: &str) -> Result<Self> {
        check_length(text.len())?;
        if !text.starts_with('/') {
            return Err(Error::invalid(format!("{text:?} is not an absolute path (start it with /)")));
        }
        let mut path = Self(String::with_capacity(text.len()));
        for name in text.split('/') {
            match name {
                "" | "." => {}
                ".." => match path.0.rfind('/') {
                    Some(slash) => path.0.truncate(slash),
                    None => return Err(Error::invalid(format!("{text:?} leads above the root"))),
                },
                _ => {
                    Self::check_name(name)?;
                    path.0.extend(["/", name]);
                }
            }
        }
        if path.0.is_empty() { Ok(Self::root()) } else { path.within_depth() }
    }

    /// Checks that `name` can name a file or directory.
    pub fn check_name(name: &str) -> Result<()> {
        if name.len() > MAX_NAME_BYTES {
            let start: String = name.chars().take(24).collect();
            return Err(Error::invalid(format!(
                "the name {start:?}… is {} bytes long (shorten it to {MAX_NAME_BYTES})",
                name.len()
            )));
        }
        if matches!(name, "" | "." | "..") || name.contains(['/', '\0']) {
            return Err(Error::invalid(format!("{name:?} cannot be a name (it is empty, . or .., or holds / or NUL)")));
        }
        Ok(())
    }

    /// The entry `name` of this directory.
    pub fn join(&self, name: &str) -> Result<Self> {
        Self::check_name(name)?;
        let joined = [if self.is_root() { "" } else { &self.0 }, "/", name].concat();
        check_length(joined.len())?;
        Self(joined).within_depth()
    }

    /// The exact text.
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// Whether this is `/`.
    pub fn is_root(&self) -> bool {
        self.0.len() == 1
    }

    /// The names from the root down.
    pub fn names(&self) -> impl DoubleEndedIterator<Item = &str> {
        self.0.split('/').filter(|name| !name.is_empty())
    }

    /// The last name, which the root lacks.
    pub fn name(&self) -> Option<&str> {
        self.names().next_back()
    }

    /// The directory that holds this path, which the root lacks.
    pub fn parent(&self) -> Option<Self> {
        let slash = self.0.rfind('/').filter(|_| !self.is_root())?;
        Some(Self(self.0[..slash.max(1)].to_owned()))
    }

    /// Whether this path is `ancestor` or lies under it.
    pub fn starts_with(&self, ancestor: &Self) -> bool {
        ancestor.is_root()
            || self.0.strip_prefix(&ancestor.0).is_some_and(|rest| rest.is_empty() || rest.starts_with('/'))
    }

    fn within_depth(self) -> Result<Self> {
        // Each name takes two bytes or more, so a short path needs no counting.
        if self.0.len() > 2 * MAX_PATH_DEPTH && self.names().count() > MAX_PATH_DEPTH {
            return Err(Error::invalid(format!("the path is more than {MAX_PATH_DEPTH} names deep (flatten it)")));
        }
        Ok(self)
    }
}

fn check_length(bytes: usize) -> Result<()> {
    if bytes > MAX_PATH_BYTES {
        return Err(Error::invalid(format!("the path is {bytes} bytes long (shorten it to {MAX_PATH_BYTES})")));
    }
    Ok(())
}

impl FromStr for RemotePath {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        Self::parse(text)
    }
}

impl AsRef<str> for RemotePath {
    fn as_ref(&self) -> &str {
        &self.0
    }
}

impl From<RemotePath> for String {
    fn from(path: RemotePath) -> Self {
        path.0
    }
}

impl fmt::Display for RemotePath {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Escaped(&self.0).fmt(f)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    fn path(text: &str) -> RemotePath {
        text.parse().unwrap()
    }

    #[test]
    fn paths_are_normalised() {
        assert_eq!(path("//a/./b/../c d/").as_str(), "/a/c d");
        assert_eq!(path("/a/.."), RemotePath::root());
        assert_eq!(path("/a").parent(), Some(RemotePath::root()));
        assert_eq!(RemotePath::root().parent(), None);
    }

    #[test]
    fn bad_paths_are_refused() {
        let long_name = format!("/{}", "x".repeat(256));
        for bad in ["", "a/b", "/..", "/a\0b", &long_name, &"/a".repeat(1001), &"/abcdefghi".repeat(801)] {
            assert!(RemotePath::parse(bad).is_err(), "{bad:?}");
        }
        assert!(path(&"/a".repeat(1000)).join("a").is_err());
    }

    #[test]
    fn a_prefix_of_a_name_is_no_ancestor() {
        assert!(path("/a/b").starts_with(&path("/a")));
        assert!(!path("/ab").starts_with(&path("/a")));
    }

    proptest! {
        #![proptest_config(ProptestConfig { cases: 4096, rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn whatever_parses_is_rebuilt_from_its_names(text in r"/(/|\.|\.\.|a|%| |é|\x00|\n|\PC){0,16}") {
            if let Ok(parsed) = RemotePath::parse(&text) {
                let rebuilt = parsed.names().try_fold(RemotePath::root(), |path, name| path.join(name));
                prop_assert_eq!(rebuilt, Ok(parsed.clone()));
                prop_assert_eq!(RemotePath::parse(parsed.as_str()), Ok(parsed));
            }
        }
    }
}
