//! One line of an audit log, as HDFS's versions and logging layouts write it.

use jiff::civil::DateTime;
use jiff::tz::Offset;
use rdfs_core::Timestamp;

/// The fields of an audit line that a replay needs.
#[derive(Debug, PartialEq, Eq)]
pub(super) struct Entry<'a> {
    pub time: Timestamp,
    pub allowed: bool,
    pub command: &'a str,
    /// Still escaped.
    pub source: &'a str,
    /// Everything after `perm=`.
    pub tail: &'a str,
}

impl<'a> Entry<'a> {
    /// Returns `None` for anything but an audit line with all its fields.
    pub fn parse(line: &'a str) -> Option<Self> {
        // Logs that were joined end to end keep their marks.
        let (time, rest) = parse_time(line.trim_start_matches(['\u{feff}', ' ', '\t', '[']))?;
        let (header, fields) = rest.split_once("ugi=")?;
        let (header, allowed) = match header.rsplit_once("allowed=") {
            Some((header, value)) => (header, value.trim().parse().ok()?),
            None => (header, true),
        };
        if !is_audit_header(header) {
            return None;
        }
        let (_, rest) = split_field(fields, "cmd=", str::split_once)?;
        let (command, rest) = split_field(rest, "src=", str::split_once)?;
        // Between spaces a path may itself hold " dst=", but the true field is the last.
        let (source, rest) = split_field(rest, "dst=", str::rsplit_once)?;
        let (_, tail) = split_field(rest, "perm=", str::split_once)?;
        Some(Self { time, allowed, command: command.trim(), source, tail: tail.trim_end() })
    }
}

/// The text before and after a field's name. A tab before the name settles it, since no value
/// holds one; otherwise `search` picks among the places where it follows spaces.
fn split_field<'a>(
    text: &'a str,
    name: &'static str,
    search: impl Fn(&'a str, &'static str) -> Option<(&'a str, &'a str)>,
) -> Option<(&'a str, &'a str)> {
    let after_tab =
        text.match_indices('\t').find_map(|(at, _)| Some((&text[..at], text[at + 1..].strip_prefix(name)?)));
    after_tab.or_else(|| {
        let (before, after) = search(text, name)?;
        before.ends_with(' ').then(|| (before.trim_end_matches(' '), after))
    })
}

/// Between the time and the fields stand a level, a thread and the audit logger's name, or some of
/// them. Any other logger may be quoting a user's text.
fn is_audit_header(header: &str) -> bool {
    let without_thread = header.split_once('[').and_then(|(before, rest)| Some((before, rest.split_once(']')?.1)));
    let (before, after) = without_thread.unwrap_or((header, ""));
    let mut words =
        before.split_whitespace().chain(after.split_whitespace()).map(|word| word.trim_matches([':', '-', ']']));
    let name = words.find(|word| !matches!(*word, "" | "INFO" | "DEBUG" | "WARN"));
    name.is_none_or(|name| name.ends_with("audit") || name.ends_with("Audit"))
}

/// Takes a number of one to four digits, and the separator after it if `separators` has any.
fn number(text: &mut &str, separators: &[char]) -> Option<i16> {
    let (digits, rest) = text.split_at(text.bytes().take(4).take_while(u8::is_ascii_digit).count());
    *text = if separators.is_empty() { rest } else { rest.strip_prefix(separators)?.trim_start() };
    digits.parse().ok()
}

/// Reads `2016-12-10 11:11:59,693`, the console's `16/12/10 11:11:59`, or ISO 8601. A zone is
/// ignored: only the time between lines matters.
fn parse_time(mut text: &str) -> Option<(Timestamp, &str)> {
    let year = number(&mut text, &['-', '/'])?;
    let mut small = |separators: &[char]| i8::try_from(number(&mut text, separators)?).ok();
    let (month, day) = (small(&['-', '/'])?, small(&[' ', '\t', 'T'])?);
    let (hour, minute, second) = (small(&[':'])?, small(&[':'])?, small(&[])?);
    let time = DateTime::new(if year < 100 { year + 2000 } else { year }, month, day, hour, minute, second, 0).ok()?;
    let whole = u64::try_from(Offset::UTC.to_timestamp(time).ok()?.as_millisecond()).ok()?;
    let (suffix, rest) = text.split_once([' ', '\t'])?;
    let digits = suffix.strip_prefix([',', '.']).unwrap_or_default().bytes().take_while(u8::is_ascii_digit);
    let millis: u64 = digits.zip([100, 10, 1]).map(|(digit, weight)| u64::from(digit - b'0') * weight).sum();
    Some((Timestamp(whole + millis), rest))
}

/// Undoes the Java escapes that the log writes a path with. Old versions of HDFS escape nothing, so
/// a path with any other use of a backslash stands as it is.
pub(super) fn unescape(path: &str) -> String {
    let decode = || {
        let mut units = Vec::new();
        let mut rest = path;
        while let Some((plain, escape)) = rest.split_once('\\') {
            units.extend(plain.encode_utf16());
            let (unit, length) = match escape.bytes().next()? {
                b'u' => (u16::from_str_radix(escape.get(1..5)?, 16).ok()?, 5),
                letter => (b"\x08\t\n\x0c\r\"\\"[b"btnfr\"\\".iter().position(|known| *known == letter)?].into(), 1),
            };
            units.push(unit);
            rest = &escape[length..];
        }
        units.extend(rest.encode_utf16());
        String::from_utf16(&units).ok()
    };
    path.contains('\\').then(decode).flatten().unwrap_or_else(|| path.to_owned())
}
