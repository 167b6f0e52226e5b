//! How messages are laid out in a stream of bytes. What `write` gives, `Messages` reads back.

use clap::ValueEnum;
use std::fmt;
use std::io::{self, BufRead, Read, Write};

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Format {
    /// Each message, byte for byte, and then a newline
    Lines,
    /// Each message as a line of hexadecimal digits
    Hex,
    /// Each message after its length in 2 big-endian bytes, as in an ITCH file
    Frames,
    /// Each message after its length in 4 big-endian bytes
    Frames32,
}

impl Format {
    pub fn prefix(self) -> Option<usize> {
        match self {
            Self::Frames => Some(2),
            Self::Frames32 => Some(4),
            Self::Lines | Self::Hex => None,
        }
    }

    /// Why this format cannot carry `message` to anything but a terminal, if it cannot.
    pub fn objection(self, message: &[u8]) -> Option<String> {
        match self {
            Self::Lines if message.contains(&b'\n') => {
                Some("holds a newline: use --format hex or frames".into())
            }
            Self::Frames if message.len() > 0xffff => Some(format!(
                "is too long for a frame, with {} bytes of at most 65535: use --format frames32",
                message.len()
            )),
            _ => None,
        }
    }

    /// A terminal gets every byte that is not printable ASCII as an escape.
    pub fn write(self, out: &mut impl Write, message: &[u8], terminal: bool) -> io::Result<()> {
        match self.prefix() {
            None if self == Self::Hex => writeln!(out, "{}", hex::encode(message)),
            _ if terminal => {
                let escaped = message.escape_ascii().to_string();
                writeln!(out, "{}", escaped.replace("\\\"", "\"").replace("\\'", "'"))
            }
            None => out.write_all(message).and_then(|()| out.write_all(b"\n")),
            Some(prefix) => {
                out.write_all(&message.len().to_be_bytes()[size_of::<usize>() - prefix..])?;
                out.write_all(message)
            }
        }
    }
}

/// A message of a length that the object does not take.
#[derive(Debug)]
pub struct Misfit {
    pub error: sq::Error,
    pub slot_size: usize,
    /// What is known of the message's own size.
    pub size: String,
}

impl fmt::Display for Misfit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}, {}", self.error, self.slot_size)
    }
}

impl std::error::Error for Misfit {}

/// How far a line is read beyond what could fit, in order to say how long it is.
const OVERRUN: usize = 1 << 20;

/// Reads messages, and holds at most `OVERRUN` more of the input than the longest one could take.
pub struct Messages<R> {
    input: R,
    format: Format,
    longest: usize,
    buf: Vec<u8>,
    /// The messages begun so far.
    count: u64,
    /// The offsets of the current message's start and end.
    span: (u64, u64),
}

impl<R: BufRead> Messages<R> {
    pub fn new(input: R, format: Format, longest: usize) -> Self {
        Self { input, format, longest, buf: Vec::new(), count: 0, span: (0, 0) }
    }

    /// Where the current message is, for an error about it.
    pub fn position(&self) -> String {
        match self.format.prefix() {
            Some(_) => format!("frame {} at byte {}", self.count, self.span.0),
            None => format!("line {}", self.count),
        }
    }

    pub fn next(&mut self) -> crate::Result<Option<&[u8]>> {
        if self.input.fill_buf()?.is_empty() {
            return Ok(None);
        }
        (self.count, self.span.0) = (self.count + 1, self.span.1);
        match self.format.prefix() {
            Some(prefix) => self.frame(prefix)?,
            None => self.line()?,
        }
        Ok(Some(&self.buf))
    }

    fn too_long(&self, size: String) -> crate::Result {
        Err(Misfit { error: sq::Error::TooLarge, slot_size: self.longest, size }.into())
    }

    fn check(&self, len: usize) -> crate::Result {
        if len > self.longest { self.too_long(format!("it has {len} bytes")) } else { Ok(()) }
    }

    fn exactly(&mut self, len: usize) -> crate::Result {
        self.buf.clear();
        self.span.1 += len as u64;
        if self.input.by_ref().take(len as u64).read_to_end(&mut self.buf)? < len {
            return Err("the input ends inside this frame".into());
        }
        Ok(())
    }

    fn frame(&mut self, prefix: usize) -> crate::Result {
        self.exactly(prefix)?;
        let len = self.buf.iter().fold(0, |len, &byte| len << 8 | usize::from(byte));
        self.check(len)?;
        self.exactly(len)
    }

    fn line(&mut self) -> crate::Result {
        // Hex has two digits a byte, and may have spaces.
        let room = self.longest * if self.format == Format::Hex { 4 } else { 1 } + OVERRUN;
        self.buf.clear();
        self.input.by_ref().take(room as u64 + 1).read_until(b'\n', &mut self.buf)?;
        if self.buf.last() == Some(&b'\n') {
            self.buf.pop();
        }
        if self.buf.len() > room {
            return self.too_long(format!("the line has over {room} bytes"));
        }
        if self.format == Format::Hex {
            if self.buf.trim_ascii().contains(&b'\r') {
                return Err("a carriage return does not end a line: use newlines".into());
            }
            let text = self.buf.strip_prefix(b"\xef\xbb\xbf").unwrap_or(&self.buf);
            self.buf = unhex(text).map_err(|error| format!("not hexadecimal: {error}"))?;
        }
        self.check(self.buf.len())
    }
}

/// Decodes pairs of digits, with any whitespace between the pairs.
fn unhex(text: &[u8]) -> crate::Result<Vec<u8>> {
    // All before the first stray is ASCII, so its offset is its column.
    let stray = |byte: &u8| !byte.is_ascii_hexdigit() && !byte.is_ascii_whitespace();
    if let Some(at) = text.iter().position(stray) {
        let what = match text[at..].utf8_chunks().next().and_then(|c| c.valid().chars().next()) {
            Some(found) if found.is_ascii() => format!("{found:?}"),
            Some(found) => format!("{found:?} (U+{:04X})", u32::from(found)),
            None => format!("byte {:#04x}", text[at]),
        };
        let advice = match text[..=at] {
            [.., b'0', b'x' | b'X'] => "leave out the 0x",
            _ => "only 0-9, a-f, A-F and whitespace are allowed",
        };
        return Err(format!("{what} at column {}: {advice}", at + 1).into());
    }
    let (mut bytes, mut column) = (Vec::new(), 0);
    for digits in text.split(u8::is_ascii_whitespace) {
        column += digits.len();
        if digits.len() % 2 == 1 {
            let last = char::from(text[column - 1]);
            return Err(format!(
                "{last:?} at column {column} is half a byte: each needs two digits together"
            )
            .into());
        }
        bytes.extend(hex::decode(digits)?);
        column += 1;
    }
    Ok(bytes)
}
