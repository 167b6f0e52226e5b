//! The field and the values behind a refusal. The library decides, and gives only a status.

use crate::{about, is_path, place};
use sq::{Error, Kind};
use std::io::Read;

/// A little-endian field of a segment's header, and the length of its file. See docs/format.md.
fn field(name: &str, offset: usize, width: usize) -> Option<(u64, u64)> {
    let path = if is_path(name) { name.into() } else { format!("/dev/shm/{name}") };
    let (mut file, mut header) = (std::fs::File::open(path).ok()?, Vec::new());
    file.by_ref().take(64).read_to_end(&mut header).ok()?;
    let bytes = header.get(offset..offset + width).unwrap_or_default();
    let value = bytes.iter().rev().fold(0, |value, &byte| value << 8 | u64::from(byte));
    Some((value, file.metadata().ok()?.len()))
}

/// What is wrong with a name or path, if anything.
pub fn bad_name(name: &str) -> Option<String> {
    let longest = name.split('/').map(str::len).max()?;
    let directory = if name.starts_with('/') { None } else { std::env::current_dir().ok() };
    let whole = directory.map_or(0, |directory| directory.as_os_str().len() + 1) + name.len();
    if matches!(name.strip_prefix('/').unwrap_or(name), "" | "." | "..") {
        Some(format!("invalid name {name:?}: it must have 1 to 255 bytes, and not be . or .."))
    } else if longest > 255 {
        Some(format!("invalid name: it has {longest} bytes without a slash, and the limit is 255"))
    } else if is_path(name) && whole > 4095 {
        Some(format!("invalid path: it has {whole} bytes in full, and the limit is 4095"))
    } else {
        None
    }
}

/// Why `name` could not be opened.
pub fn reason(name: &str, error: Error) -> String {
    let detailed = match error {
        Error::Invalid | Error::Os(libc::ENAMETOOLONG) => bad_name(name),
        Error::Version => field(name, 8, 4)
            .map(|(version, _)| format!("{error}: it is {version}, and sqctl reads version 1")),
        // Only `tail` asks for a kind.
        Error::Kind => match place(name).kind() {
            Ok(Kind::Cell) => Some(format!("{error}: it is a cell, and tail needs a queue")),
            Ok(Kind::WorkQueue) => Some(format!("{error}: it is a workq, and tail needs a queue")),
            _ => field(name, 12, 4).map(|(kind, _)| {
                format!("{error}: it is kind {kind}, not 1 (queue), 2 (cell) or 3 (workq)")
            }),
        },
        Error::Truncated => field(name, 48, 8).map(|(needed, len)| match len {
            ..64 => format!("{error}: it has {len} bytes, and the header alone needs 64"),
            _ => format!("{error}: it has {len} bytes, and needs {needed}"),
        }),
        _ => None,
    };
    detailed.unwrap_or_else(|| error.to_string())
}

/// Says which object the library refused, and why.
pub fn refusal(name: &str) -> impl Fn(Error) -> String {
    move |error| about(name)(reason(name, error))
}
