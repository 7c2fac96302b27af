//! A remote path as the user writes it.

use std::str::FromStr;

use rdfs_core::settings::Address;
use rdfs_core::{Error, RemotePath};

/// `/a/b` or `rdfs://HOST:PORT[,HOST:PORT…]/a/b`. Neither form is percent-decoded.
#[derive(Debug, Clone)]
pub struct Operand {
    /// `None` stands for the cluster of `--namenode`.
    pub namenodes: Option<Vec<Address>>,
    pub path: RemotePath,
    /// It ends in `/`, so as a target it must be a directory.
    pub slash: bool,
    /// It ends in `/.` or `/..`, so as a source it stands for what the directory holds.
    pub dot: bool,
}

impl FromStr for Operand {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let (authority, path) = match text.split_once("://").filter(|(scheme, _)| !scheme.contains('/')) {
            Some((scheme, rest)) if scheme.eq_ignore_ascii_case("rdfs") => {
                rest.find('/').map_or((rest, "/"), |slash| rest.split_at(slash))
            }
            Some(_) => return Err(Error::invalid(format!("{text:?} is not a path (write /a or rdfs://HOST:PORT/a)"))),
            None => ("", text),
        };
        let namenodes = (!authority.is_empty()).then(|| authority.split(',').map(str::parse).collect()).transpose()?;
        let dot = matches!(path.trim_end_matches('/').rsplit('/').next(), Some("." | ".."));
        Ok(Self { namenodes, path: path.parse()?, slash: dot || path.ends_with('/'), dot })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parts(text: &str) -> (usize, String) {
        let operand: Operand = text.parse().unwrap();
        (operand.namenodes.map_or(0, |namenodes| namenodes.len()), operand.path.into())
    }

    #[test]
    fn a_url_names_its_cluster_and_keeps_its_path_as_written() {
        assert_eq!(parts("rdfs://a:1,b:2/x%20y?#"), (2, "/x%20y?#".into()));
        assert_eq!(parts("rdfs://[::1]:1"), (1, "/".into()));
        assert_eq!(parts("rdfs:///x"), (0, "/x".into()));
        assert_eq!(parts("/http://x"), (0, "/http:/x".into()));
    }

    #[test]
    fn other_text_is_refused() {
        for bad in ["", "a/b", "hdfs://a:1/x", "rdfs://a/x", "rdfs://a:1,/x", "rdfs:/x"] {
            assert!(bad.parse::<Operand>().is_err(), "{bad}");
        }
    }
}
