//! Text that comes from users: shown safely, and read as their editors save it.

use std::fmt;

use crate::{Error, Result};

/// Displays text with control characters escaped, so that it cannot move a terminal's cursor,
/// reverse the text around it or start a new line of a log.
#[derive(Debug, Clone, Copy)]
pub struct Escaped<'a>(pub &'a str);

fn is_unsafe(c: char) -> bool {
    c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

impl fmt::Display for Escaped<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if !self.0.contains(is_unsafe) {
            return f.pad(self.0);
        }
        let mut escaped = String::new();
        for c in self.0.chars() {
            if is_unsafe(c) { escaped.extend(c.escape_default()) } else { escaped.push(c) }
        }
        f.pad(&escaped)
    }
}

/// Reads a small text file: UTF-8, or UTF-16 if a byte-order mark says so. Lines end in `\n` after.
pub fn decode_text(bytes: &[u8]) -> Result<String> {
    let utf16 = |body: &[u8], unit: fn([u8; 2]) -> u16| match body.as_chunks() {
        (pairs, []) => char::decode_utf16(pairs.iter().copied().map(unit)).collect::<Result<String, _>>().ok(),
        _ => None,
    };
    let text = match bytes {
        [0xff, 0xfe, body @ ..] => utf16(body, u16::from_le_bytes),
        [0xfe, 0xff, body @ ..] => utf16(body, u16::from_be_bytes),
        [0xef, 0xbb, 0xbf, body @ ..] | body => String::from_utf8(body.to_vec()).ok(),
    };
    match text {
        Some(text) if !text.contains('\0') => Ok(text.replace("\r\n", "\n").replace('\r', "\n")),
        _ => Err(Error::invalid("it is not UTF-8 text (save it as UTF-8)")),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_control_characters_are_escaped() {
        assert_eq!(Escaped("é 'a'\n\t\x1b[2J\u{202e}").to_string(), r"é 'a'\n\t\u{1b}[2J\u{202e}");
    }

    #[test]
    fn marks_and_line_ends_do_not_change_the_text() {
        let utf16: Vec<u8> = "\u{feff}é\r\nb".encode_utf16().flat_map(u16::to_le_bytes).collect();
        for saved in ["é\nb".as_bytes(), "\u{feff}é\r\nb".as_bytes(), &utf16] {
            assert_eq!(decode_text(saved).unwrap(), "é\nb");
        }
        assert!(decode_text(b"caf\xe9").is_err());
    }
}
