//! The parameters of a request, read as Hadoop reads them: names in any case, the first of a
//! repeated name, and an empty value or `null` for none.

use std::fmt::Display;
use std::ops::RangeInclusive;

use axum::http::request::Parts;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};
use rdfs_core::RemotePath;

use crate::exception::{Answer, Exception};

const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~').remove(b'/');

/// Text as a part of a URL.
pub fn encode(text: &str) -> impl Display {
    utf8_percent_encode(text, ESCAPED)
}

/// Undoes percent-encoding. A guess at a damaged name could hit the wrong file, so there is none.
pub fn decode(text: &str) -> Result<String, &'static str> {
    let is_escape = |rest: &str| rest.as_bytes().get(..2).is_some_and(|hex| hex.iter().all(u8::is_ascii_hexdigit));
    if !text.split('%').skip(1).all(is_escape) {
        return Err("it has a % without two hexadecimal digits (write a percent sign as %25)");
    }
    percent_decode_str(text).decode_utf8().map(String::from).map_err(|_| "it is not percent-encoded UTF-8")
}

/// Reads an absolute path. As in HDFS, `.` and `..` are not resolved.
pub fn parse_path(text: &str) -> Result<RemotePath, String> {
    if text.split('/').any(|name| matches!(name, "." | "..")) {
        return Err("the path has . or .. as a name (write it out)".to_owned());
    }
    RemotePath::parse(text).map_err(|error| error.to_string())
}

/// It cannot be printed, since it may hold a token.
pub struct Query(Vec<(String, String)>);

impl Query {
    pub fn of(request: &Parts) -> Answer<Self> {
        Self::parse(request.uri.query().unwrap_or_default())
    }

    pub fn parse(text: &str) -> Answer<Self> {
        let pair = |pair: &str| {
            let (name, value) = pair.split_once('=').unwrap_or((pair, ""));
            let name = percent_decode_str(name).decode_utf8_lossy().to_ascii_lowercase();
            let value = decode(&value.replace('+', " ")).map_err(|why| Exception::bad_parameter(&name, why))?;
            Ok((name, value))
        };
        text.split('&').filter(|pair| !pair.is_empty()).map(pair).collect::<Answer<_>>().map(Self)
    }

    pub fn pairs(&self) -> impl Iterator<Item = (&str, &str)> {
        self.0.iter().map(|(name, value)| (name.as_str(), value.as_str()))
    }

    /// For names and paths, where `null` is a word like any other.
    pub fn text(&self, name: &str) -> Option<&str> {
        self.pairs().find(|(given, _)| *given == name).map(|(_, value)| value).filter(|value| !value.is_empty())
    }

    fn parsed<T>(&self, name: &str, expected: impl Display, parse: impl Fn(&str) -> Option<T>) -> Answer<Option<T>> {
        let Some(text) = self.text(name).filter(|text| *text != "null") else { return Ok(None) };
        parse(text).map(Some).ok_or_else(|| Exception::bad_parameter(name, format_args!("{text:?} is not {expected}")))
    }

    pub fn flag(&self, name: &str, default: bool) -> Answer<bool> {
        Ok(self.parsed(name, "true or false", |text| text.to_ascii_lowercase().parse().ok())?.unwrap_or(default))
    }

    pub fn integer(&self, name: &str, range: RangeInclusive<i64>) -> Answer<Option<i64>> {
        let expected = format_args!("a whole number from {} to {}", range.start(), range.end());
        self.parsed(name, expected, |text| text.parse().ok().filter(|number| range.contains(number)))
    }

    /// An offset or a length.
    pub fn bytes(&self, name: &str) -> Answer<Option<u64>> {
        Ok(self.integer(name, 0..=i64::MAX)?.map(i64::unsigned_abs))
    }

    pub fn mode(&self) -> Answer<Option<u32>> {
        let parse = |text: &str| u32::from_str_radix(text, 8).ok().filter(|mode| *mode <= 0o1777);
        self.parsed("permission", "an octal number from 0 to 1777", parse)
    }

    pub fn path(&self, name: &str) -> Answer<RemotePath> {
        parse_path(required(name, self.text(name))?).map_err(|why| Exception::bad_parameter(name, why))
    }

    /// A list of words from `known`, in lower case.
    pub fn words(&self, name: &str, known: &[&str]) -> Answer<Vec<String>> {
        let parse = |text: &str| {
            let words = text.split(',').map(|word| word.trim().to_ascii_lowercase());
            words.map(|word| known.contains(&word.as_str()).then_some(word)).collect()
        };
        Ok(self.parsed(name, format_args!("a list of {}", known.join(", ")), parse)?.unwrap_or_default())
    }
}

pub fn required<T>(name: &str, value: Option<T>) -> Answer<T> {
    value.ok_or_else(|| Exception::bad_parameter(name, "it is missing, and this operation needs it"))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    #[test]
    fn parameters_are_read_as_hadoop_reads_them() {
        let query = Query::parse("Offset=1&offset=2&length=null&owner=&group=a+b%2Bc&overwrite=TRUE&&x").unwrap();
        assert_eq!((query.bytes("offset"), query.bytes("length")), (Ok(Some(1)), Ok(None)));
        assert_eq!((query.text("owner"), query.text("group")), (None, Some("a b+c")));
        assert_eq!(query.flag("overwrite", false), Ok(true));
    }

    #[test]
    fn a_damaged_token_is_not_quoted() {
        let refusal = Query::parse("delegation=hush%").err().unwrap();
        assert!(refusal.message.contains("\"delegation\"") && !refusal.message.contains("hush"), "{refusal:?}");
    }

    proptest! {
        #![proptest_config(ProptestConfig { cases: 2048, rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn any_text_survives_a_url(text in r"(%|\+|&|=|;|#| |é|%41|\n|\PC){1,12}") {
            let query = Query::parse(&format!("a={}&b=1", encode(&text))).unwrap();
            prop_assert_eq!(query.text("a"), Some(text.as_str()));
            prop_assert_eq!(decode(&encode(&text).to_string()), Ok(text));
        }
    }
}
