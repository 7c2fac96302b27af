//! Sizes, durations and times, as people write them.

use std::time::{Duration, SystemTime};
use std::{fmt, str::FromStr};

use crate::{Error, Result};

/// A number of bytes, or of bytes a second.
///
/// It reads as `4096`, `64k`, `128MiB` or `1.5 GB`: a bare letter or `iB` is binary, `B` is decimal.
/// It displays in binary units with at most one decimal.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash, serde::Serialize)]
pub struct ByteSize(pub u64);

/// Splits `1.5 GB` into its number and its unit in lower case.
fn split_unit(text: &str) -> (&str, String) {
    let text = text.trim();
    let (number, unit) = text.split_at(text.find(|c: char| !c.is_ascii_digit() && c != '.').unwrap_or(text.len()));
    (number, unit.trim().to_lowercase())
}

/// A decimal number times `unit`, rounded down, without the errors of floating point.
fn scale(number: &str, unit: u64) -> Option<u64> {
    let (whole, fraction) = number.split_once('.').unwrap_or((number, ""));
    let digits: u128 = [whole, fraction].concat().parse().ok()?;
    let divisor = 10u128.checked_pow(fraction.len().try_into().ok()?)?;
    (digits.checked_mul(unit.into())? / divisor).try_into().ok()
}

impl FromStr for ByteSize {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let (number, unit) = split_unit(text);
        let unit = match unit.as_bytes() {
            b"" | b"b" if !number.contains('.') => Some(1),
            [prefix, rest @ ..] => {
                (1..).zip(b"kmgtp").find(|(_, known)| *known == prefix).and_then(|(power, _)| match rest {
                    b"" | b"i" | b"ib" => Some(1024u64.pow(power)),
                    b"b" => Some(1000u64.pow(power)),
                    _ => None,
                })
            }
            [] => None,
        };
        unit.and_then(|unit| scale(number, unit))
            .map(Self)
            .ok_or_else(|| Error::invalid(format!("{text:?} is not a size (write it as 4096, 64k, 128MiB or 1GB)")))
    }
}

impl fmt::Display for ByteSize {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let power = self.0.max(1).ilog(1024);
        let number = format!("{:.1}", self.0 as f64 / 1024f64.powi(power as i32));
        let unit = ["B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB"][power as usize];
        f.pad(&format!("{} {unit}", number.trim_end_matches(".0")))
    }
}

const SECOND: u64 = 1000;
const HOUR: u64 = 3600 * SECOND;
/// Units of time in milliseconds, largest first, each under the name it displays with.
const TIME_UNITS: [(u64, &[&str]); 6] = [
    (7 * 24 * HOUR, &["weeks", "week", "w"]),
    (24 * HOUR, &["d", "day", "days"]),
    (HOUR, &["h", "hr", "hour", "hours"]),
    (60 * SECOND, &["m", "min", "mins", "minute", "minutes"]),
    (SECOND, &["s", "sec", "secs", "second", "seconds"]),
    (1, &["ms"]),
];
/// Keeps sums of durations and clock readings far from overflow.
const LONGEST_MILLIS: u64 = 100 * 365 * 24 * HOUR;

/// Reads a duration such as `200ms`, `1.5s`, `10m` or `3weeks`, of at most 100 years.
pub fn parse_duration(text: &str) -> Result<Duration> {
    let (number, unit) = split_unit(text);
    if (number, unit.as_str()) == ("0", "") {
        return Ok(Duration::ZERO);
    }
    TIME_UNITS
        .iter()
        .find(|(_, names)| names.contains(&unit.as_str()))
        .and_then(|(millis, _)| scale(number, *millis))
        .filter(|millis| *millis <= LONGEST_MILLIS)
        .map(Duration::from_millis)
        .ok_or_else(|| Error::invalid(format!("{text:?} is not a duration (write it as 200ms, 3s, 10m or 3weeks)")))
}

/// Writes whole milliseconds in the largest unit that keeps them exact.
pub fn format_duration(duration: Duration) -> String {
    let millis = duration.as_millis() as u64;
    match TIME_UNITS.iter().find(|(unit, _)| millis >= *unit && millis.is_multiple_of(*unit)) {
        Some((unit, names)) => format!("{}{}", millis / unit, names[0]),
        None => "0s".to_owned(),
    }
}

/// A moment, in milliseconds since 1970 began in UTC.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash, serde::Serialize)]
pub struct Timestamp(pub u64);

impl Timestamp {
    /// The system clock's reading.
    pub fn now() -> Self {
        Self::default().after(SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default())
    }

    /// The moment `duration` later.
    pub fn after(self, duration: Duration) -> Self {
        Self(self.0.saturating_add(duration.as_millis().try_into().unwrap_or(u64::MAX)))
    }

    /// The time since `earlier`, or zero if that is later.
    pub fn since(self, earlier: Self) -> Duration {
        Duration::from_millis(self.0.saturating_sub(earlier.0))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    #[test]
    fn sizes_read_as_people_write_them() {
        let sizes = [
            ("4096", 4096),
            ("64k", 65536),
            ("8M", 8 << 20),
            ("128MiB", 128 << 20),
            ("1 GB", 1_000_000_000),
            ("1.5g", 3 << 29),
        ];
        for (text, bytes) in sizes {
            assert_eq!(text.parse(), Ok(ByteSize(bytes)));
        }
        for bad in ["", "k", "-1", "1.5", "1x", "1.2.3k", "1,5k", "99999999p", "1 kbit"] {
            assert!(bad.parse::<ByteSize>().is_err(), "{bad}");
        }
        assert_eq!(
            [0, 1000, 1536, 128 << 20].map(|n| ByteSize(n).to_string()),
            ["0 B", "1000 B", "1.5 KiB", "128 MiB"]
        );
    }

    #[test]
    fn a_duration_needs_a_unit() {
        assert_eq!(parse_duration("1.5 s"), Ok(Duration::from_millis(1500)));
        assert_eq!(parse_duration("3weeks"), Ok(Duration::from_secs(21 * 86400)));
        assert!(parse_duration("3").is_err() && parse_duration("99999999weeks").is_err());
    }

    proptest! {
        #![proptest_config(ProptestConfig { cases: 4096, rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn durations_survive_being_written(millis in 0..LONGEST_MILLIS, round in 0..8u32) {
            let duration = Duration::from_millis(millis - millis % 10u64.pow(round));
            prop_assert_eq!(parse_duration(&format_duration(duration)), Ok(duration));
        }

        #[test]
        fn any_text_is_a_size_or_an_error_that_quotes_it(text in r"[0-9.]{0,45} ?[kMgTpibB\PC]{0,3}") {
            match text.parse::<ByteSize>() {
                Ok(size) => prop_assert!(size.to_string().ends_with('B')),
                Err(error) => prop_assert!(error.message().starts_with(&format!("{text:?}")), "{}", error),
            }
        }
    }
}
