//! How each type of setting is read from text.

use std::{fmt, path::PathBuf, str::FromStr, time::Duration};

use crate::{ByteSize, Error, PolicyKind, Result, SchedulerKind, limits, parse_duration};

/// A `HOST:PORT` whose form has been checked. The host is resolved on each use.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Address(String);

impl Address {
    /// The text.
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// The part before the port, without the brackets of an IPv6 address.
    pub fn host(&self) -> &str {
        self.0.rsplit_once(':').map_or("", |(host, _)| host.trim_matches(['[', ']']))
    }
}

impl FromStr for Address {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        limits::check_address(text).map(|()| Self(text.to_owned()))
    }
}

impl From<std::net::SocketAddr> for Address {
    fn from(address: std::net::SocketAddr) -> Self {
        Self(address.to_string())
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}

pub(super) trait Value: Sized {
    /// Words that, like the empty text, leave an optional setting unset.
    const UNSET: &'static [&'static str] = &[];

    fn parse(text: &str) -> Result<Self>;
}

macro_rules! by_from_str {
    ($($type:ty),*) => {$(
        impl Value for $type {
            fn parse(text: &str) -> Result<Self> {
                text.parse()
            }
        }
    )*};
}
by_from_str!(Address, PolicyKind, SchedulerKind);

impl Value for ByteSize {
    const UNSET: &'static [&'static str] = &["unlimited", "none"];

    fn parse(text: &str) -> Result<Self> {
        text.strip_suffix("/s").unwrap_or(text).parse()
    }
}

impl Value for Duration {
    const UNSET: &'static [&'static str] = &["off", "none"];

    fn parse(text: &str) -> Result<Self> {
        parse_duration(text)
    }
}

impl Value for bool {
    fn parse(text: &str) -> Result<Self> {
        match text.to_lowercase().as_str() {
            "true" | "yes" | "on" | "1" => Ok(true),
            "false" | "no" | "off" | "0" => Ok(false),
            _ => Err(Error::invalid(format!("{text:?} is neither true nor false"))),
        }
    }
}

impl Value for u32 {
    fn parse(text: &str) -> Result<Self> {
        text.parse().map_err(|_| Error::invalid(format!("{text:?} is not a whole number from 0 to {}", u32::MAX)))
    }
}

impl Value for f64 {
    fn parse(text: &str) -> Result<Self> {
        let number = text.parse().ok().filter(|number: &f64| number.is_finite());
        number.ok_or_else(|| Error::invalid(format!("{text:?} is not a number")))
    }
}

impl Value for String {
    fn parse(text: &str) -> Result<Self> {
        limits::check_label("value", text).map(|()| text.to_owned())
    }
}

impl Value for PathBuf {
    fn parse(text: &str) -> Result<Self> {
        if text.is_empty() { Err(Error::invalid("the path is empty")) } else { Ok(text.into()) }
    }
}

impl<T: Value> Value for Option<T> {
    fn parse(text: &str) -> Result<Self> {
        let unset = text.is_empty() || T::UNSET.iter().any(|word| word.eq_ignore_ascii_case(text));
        if unset { Ok(None) } else { T::parse(text).map(Some) }
    }
}

impl<T: Value> Value for Vec<T> {
    fn parse(text: &str) -> Result<Self> {
        text.split(',').map(str::trim).filter(|item| !item.is_empty()).map(T::parse).collect()
    }
}
