//! Names that other processes chose, as text. Two names never give the same text, and the text of a
//! subscriber's name can be typed back in.

use clap::builder::{OsStringValueParser, TypedValueParser};
use std::fmt;
use std::os::unix::ffi::OsStrExt;

const LONGEST_SEAT_NAME: usize = 63;

/// Printable ASCII, with `\\` for a backslash, and `\xNN` for other bytes and a space at either end.
pub fn text(name: &[u8]) -> String {
    let show = |(at, &byte): (usize, &u8)| match byte {
        b'\\' => r"\\".into(),
        b'!'..=b'~' => char::from(byte).to_string(),
        b' ' if at > 0 && at + 1 < name.len() => " ".into(),
        _ => format!(r"\x{byte:02x}"),
    };
    name.iter().enumerate().map(show).collect()
}

/// A subscriber's name, of a length that a seat takes.
#[derive(Clone)]
pub struct SeatName(pub Vec<u8>);

impl fmt::Display for SeatName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&text(&self.0))
    }
}

/// Takes any bytes, and undoes the escapes of [`text`].
pub fn parser() -> impl TypedValueParser<Value = SeatName> {
    OsStringValueParser::new().try_map(|typed| parse(typed.as_bytes()))
}

fn parse(mut typed: &[u8]) -> Result<SeatName, String> {
    const BAD_ESCAPE: &str = r"write a backslash as \\, and any other byte as \x01 to \xff";
    let mut name = Vec::new();
    loop {
        let mut byte = [0];
        typed = match typed {
            [] => break,
            [b'\\', b'x', high, low, rest @ ..] => {
                hex::decode_to_slice([*high, *low], &mut byte).map_err(|_| BAD_ESCAPE)?;
                rest
            }
            [b'\\', first @ b'\\', rest @ ..] | [first @ (..=b'[' | b']'..), rest @ ..] => {
                byte = [*first];
                rest
            }
            _ => return Err(BAD_ESCAPE.into()),
        };
        name.extend(byte);
    }
    match name.len() {
        _ if name.contains(&0) => Err("a subscriber's name cannot hold a NUL".into()),
        1..=LONGEST_SEAT_NAME => Ok(SeatName(name)),
        len => Err(format!(
            "a subscriber's name has 1 to {LONGEST_SEAT_NAME} bytes, and this has {len}"
        )),
    }
}

#[test]
fn every_name_of_two_bytes_is_printable_and_reads_back() {
    for name in (1..=255).flat_map(|first| (1..=255).map(move |second| [first, second])) {
        let shown = text(&name);
        assert!(shown.bytes().all(|byte| byte.is_ascii_graphic()));
        assert_eq!(parse(shown.as_bytes()).unwrap().0, name);
    }
}
