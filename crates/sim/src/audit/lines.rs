//! From a file's bytes to its lines: gzip, byte-order marks, UTF-16 and every kind of line end.

use std::fmt::Write as _;
use std::io::{self, BufRead, BufReader, Cursor, ErrorKind, Read};

use encoding_rs_io::DecodeReaderBytesBuilder;
use flate2::read::MultiGzDecoder;
use rdfs_core::{Error, Result};

/// Room for the two longest paths, with every byte escaped. A longer line is no audit line.
const MAX_LINE_BYTES: usize = 128 << 10;

/// Formats that logs are archived in and that are not read, by their first bytes.
const ARCHIVES: [(&[u8], &str); 4] =
    [(b"BZh", "bzip2"), (b"\xfd7zX", "xz"), (b"\x28\xb5\x2f\xfd", "zstd"), (b"PK\x03\x04", "zip")];

type Input<'a> = Box<dyn Read + 'a>;

/// A line that is not empty.
pub(super) struct Line<'a> {
    /// Empty if the line is too long. Bytes that are not UTF-8 stand as `\xE9`.
    pub text: &'a str,
    /// Whether a line end follows it.
    pub ended: bool,
    pub is_utf8: bool,
}

pub(super) struct Lines<'a> {
    input: BufReader<Input<'a>>,
    bytes: Vec<u8>,
    text: String,
}

/// The first bytes of the input, and the whole input again.
fn peek(mut input: Input) -> io::Result<(Vec<u8>, Input)> {
    let mut start = Vec::new();
    input.by_ref().take(4).read_to_end(&mut start)?;
    Ok((start.clone(), Box::new(Cursor::new(start).chain(input))))
}

/// A gzip file that is still being written, or was cut, ends where its bytes do.
struct UntilCut<R>(R);

impl<R: Read> Read for UntilCut<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer).or_else(|error| if error.kind() == ErrorKind::UnexpectedEof { Ok(0) } else { Err(error) })
    }
}

impl<'a> Lines<'a> {
    pub fn new(input: impl Read + 'a) -> Result<Self> {
        let (mut start, mut input) = peek(Box::new(input))?;
        if start.starts_with(&[0x1f, 0x8b]) {
            (start, input) = peek(Box::new(UntilCut(MultiGzDecoder::new(input))))?;
        }
        if let Some((_, name)) = ARCHIVES.iter().find(|(magic, _)| start.starts_with(magic)) {
            return Err(Error::invalid(format!("it is a {name} archive (unpack it; only gzip is read directly)")));
        }
        // A log starts with ASCII, so zeros give away UTF-16 that lacks its mark.
        let mark: &[u8] = match start[..] {
            [1..0x80, 0, 1..0x80, 0] => &[0xff, 0xfe],
            [0, 1..0x80, 0, 1..0x80] => &[0xfe, 0xff],
            _ => &[],
        };
        let decoded = DecodeReaderBytesBuilder::new().utf8_passthru(true).strip_bom(true).build(mark.chain(input));
        Ok(Self {
            input: BufReader::with_capacity(64 << 10, Box::new(decoded)),
            bytes: Vec::new(),
            text: String::new(),
        })
    }

    pub fn next(&mut self) -> Result<Option<Line<'_>>> {
        self.bytes.clear();
        let ended = loop {
            let buffer = self.input.fill_buf()?;
            if buffer.is_empty() {
                break false;
            }
            let end = buffer.iter().position(|byte| matches!(byte, b'\n' | b'\r'));
            let length = end.unwrap_or(buffer.len());
            if self.bytes.len() <= MAX_LINE_BYTES {
                self.bytes.extend_from_slice(&buffer[..length]);
            }
            self.input.consume(length + usize::from(end.is_some()));
            if end.is_some() && !self.bytes.is_empty() {
                break true;
            }
        };
        self.text.clear();
        if self.bytes.len() <= MAX_LINE_BYTES {
            for chunk in self.bytes.utf8_chunks() {
                self.text.push_str(chunk.valid());
                for byte in chunk.invalid() {
                    let _ = write!(self.text, "\\x{byte:02X}");
                }
            }
        }
        Ok((!self.bytes.is_empty()).then_some(Line {
            text: &self.text,
            ended,
            is_utf8: self.text.len() == self.bytes.len(),
        }))
    }
}
