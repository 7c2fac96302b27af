//! The places that settings come from, each read into `(key, value)` pairs for
//! [`Settings::from_pairs`](super::Settings::from_pairs).

use crate::{Error, Result, decode_text};

/// The settings in the content of a TOML file. An array becomes a list with commas.
pub fn from_toml(content: &[u8]) -> Result<Vec<(String, String)>> {
    let text = decode_text(content)?;
    let table: toml::Table = text.parse().map_err(|error: toml::de::Error| {
        let before = error.span().and_then(|span| text.get(..span.start)).unwrap_or_default();
        let cause = error.message().trim().replace('\n', "; ");
        Error::invalid(format!("line {} is not TOML: {cause}", before.matches('\n').count() + 1))
    })?;
    let mut pairs = Vec::new();
    flatten("", table, &mut pairs);
    Ok(pairs)
}

fn flatten(prefix: &str, table: toml::Table, pairs: &mut Vec<(String, String)>) {
    let plain = |value: &toml::Value| value.as_str().map_or_else(|| value.to_string(), str::to_owned);
    for (name, value) in table {
        let key = format!("{prefix}{name}");
        match value {
            toml::Value::Table(table) => flatten(&format!("{key}."), table, pairs),
            toml::Value::Array(items) => pairs.push((key, items.iter().map(plain).collect::<Vec<_>>().join(","))),
            value => pairs.push((key, plain(&value))),
        }
    }
}

/// The settings among environment variables: `RDFS_BLOCK__SIZE` is `block.size`, and a variable
/// without `__` is not a setting.
pub fn from_environment(variables: impl IntoIterator<Item = (String, String)>) -> Vec<(String, String)> {
    let key = |name: &str| {
        Some(name.strip_prefix("RDFS_").filter(|key| key.contains("__"))?.to_lowercase().replace("__", "."))
    };
    variables.into_iter().filter_map(|(name, value)| Some((key(&name)?, value))).collect()
}

/// Splits the `KEY=VALUE` of a command line.
pub fn split_assignment(text: &str) -> Result<(String, String)> {
    match text.split_once('=') {
        Some((key, value)) => Ok((key.trim().to_owned(), value.to_owned())),
        None => Err(Error::invalid(format!("{text:?} has no value (write KEY=VALUE)"))),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{ByteSize, Settings};

    #[test]
    fn a_file_with_a_mark_and_crlf_reads_like_a_clean_one() {
        let clean = "[block]\nsize = \"1MiB\"\nreplication = 2\n[datanode]\ndirs = [\"a\", \"b\"]\n";
        let windows = format!("\u{feff}{}", clean.replace('\n', "\r\n"));
        assert_eq!(from_toml(windows.as_bytes()), from_toml(clean.as_bytes()));
        let settings = Settings::from_pairs(from_toml(windows.as_bytes()).unwrap()).unwrap();
        assert_eq!(
            (settings.block.size, settings.block.replication, settings.datanode.dirs.len()),
            (ByteSize(1 << 20), 2, 2)
        );
    }

    #[test]
    fn bad_toml_names_its_line() {
        let error = from_toml(b"[block]\nsize = 1MiB\n").unwrap_err();
        assert!(error.message().starts_with("line 2 is not TOML") && !error.message().contains('\n'), "{error}");
    }

    #[test]
    fn only_variables_with_two_underscores_are_settings() {
        let variables = ["RDFS_NAMENODE", "RDFS_REPAIR__RING__PRIORITIZED", "OTHER__KEY"]
            .map(|name| (name.to_owned(), "1".to_owned()));
        assert_eq!(from_environment(variables), [("repair.ring.prioritized".to_owned(), "1".to_owned())]);
    }
}
