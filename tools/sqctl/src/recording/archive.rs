//! The files that `record` writes: making them, cutting chunks, and rotating.

use super::args::{Compression, Record};
use super::stored::{self, Origin, Position};
use crate::Result;
use mcap::records::MessageHeader;
use mcap::write::NoSeek;
use mcap::{McapError, McapResult};
use std::fs::File;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::time::Instant;

const CHUNK_BYTES: u64 = 1 << 20;
/// What MCAP puts before each message's data.
const MESSAGE_OVERHEAD: u64 = 31;

/// A file that is ours to write, but that nothing has changed yet.
pub struct Reserved {
    file: File,
    path: PathBuf,
    is_new: bool,
}

impl Reserved {
    pub fn new(args: &Record) -> Result<Self> {
        let path =
            if args.rotates() { next_in_series(&args.output) } else { Ok(args.output.clone()) };
        let path = path.map_err(|error| format!("{:?}: {error}", args.output))?;
        let opened = match File::create_new(&path) {
            Err(error) if error.kind() != ErrorKind::AlreadyExists => Err(error),
            Err(_) if sq::Place::file(&path).kind().is_ok() => {
                Err(io::Error::other("this is one of libsq's objects: choose another file"))
            }
            Err(_) if args.force => {
                File::options().write(true).open(&path).map(|file| (file, false))
            }
            Err(_) => {
                Err(io::Error::other("it exists already: choose another file, or give --force"))
            }
            Ok(file) => Ok((file, true)),
        };
        let (file, is_new) = opened.map_err(|error| format!("{path:?}: {error}"))?;
        Ok(Self { file, path, is_new })
    }

    /// Leaves things as they were.
    pub fn release(self) {
        if self.is_new {
            let _ = std::fs::remove_file(self.path);
        }
    }
}

/// `day.mcap` with a number before its extension that is above all those in its directory.
fn next_in_series(pattern: &Path) -> io::Result<PathBuf> {
    let numbered = |number: u64| {
        let mut name = pattern.file_stem().unwrap_or_default().to_owned();
        name.push(format!(".{number:06}"));
        if let Some(extension) = pattern.extension() {
            name.push(".");
            name.push(extension);
        }
        name
    };
    let mut next = 0;
    for entry in Path::new(".").join(pattern.parent().unwrap_or(pattern)).read_dir()? {
        let name = entry?.file_name();
        for number in name.to_string_lossy().split('.').filter_map(|part| part.parse().ok()) {
            if numbered(number) == name {
                next = next.max(number.saturating_add(1));
            }
        }
    }
    Ok(pattern.with_file_name(numbered(next)))
}

/// One file of the archive.
struct Volume {
    writer: mcap::Writer<NoSeek<File>>,
    file: File,
    opened: Instant,
}

pub struct Archive<'a> {
    args: &'a Record,
    /// For each of the names, with the position that the files have come to.
    channels: Vec<Origin>,
    /// After a rotation there is none until there is something to write.
    volume: Option<Volume>,
    path: PathBuf,
    /// The bytes in the open chunk, before compression.
    pending: u64,
}

fn channel_id(index: usize) -> u16 {
    index as u16 + 1
}

/// The crate's own text for an I/O error leaves out the cause.
fn failure(path: &Path, error: McapError) -> String {
    let cause = match error {
        McapError::Io(cause) => cause.to_string(),
        other => other.to_string(),
    };
    format!("{path:?}: {cause}; it replays up to its last complete chunk")
}

impl<'a> Archive<'a> {
    pub fn new(args: &'a Record, first: Reserved, channels: Vec<Origin>) -> Result<Self> {
        let mut archive = Self { args, channels, volume: None, path: first.path, pending: 0 };
        archive.volume =
            Some(archive.begin(first.file).map_err(|error| failure(&archive.path, error))?);
        Ok(archive)
    }

    fn begin(&self, file: File) -> McapResult<Volume> {
        if file.metadata()?.is_file() {
            file.set_len(0)?;
        }
        let compression = match self.args.compression {
            Compression::None => None,
            Compression::Lz4 => Some(mcap::Compression::Lz4),
            Compression::Zstd => Some(mcap::Compression::Zstd),
        };
        // Without seeking, the file only grows, and a chunk is in it whole or cut short.
        let mut writer = mcap::WriteOptions::new()
            .library(concat!("sqctl ", env!("CARGO_PKG_VERSION")))
            .compression(compression)
            .compression_threads(0)
            .chunk_size(None)
            .disable_seeking(true)
            .emit_message_indexes(false)
            .create(NoSeek::new(file.try_clone()?))?;
        for (index, (name, origin)) in self.args.names.iter().zip(&self.channels).enumerate() {
            writer.add_channel_with_id(
                channel_id(index),
                0,
                name,
                stored::ENCODING,
                &origin.to_map(),
            )?;
        }
        writer.flush()?;
        Ok(Volume { writer, file, opened: Instant::now() })
    }

    fn write(
        &mut self,
        step: impl FnOnce(&mut mcap::Writer<NoSeek<File>>) -> McapResult<()>,
    ) -> Result {
        let volume = match &mut self.volume {
            Some(volume) => volume,
            None => {
                let next = Reserved::new(self.args)?;
                self.path = next.path;
                let volume = self.begin(next.file).map_err(|error| failure(&self.path, error))?;
                self.volume.insert(volume)
            }
        };
        Ok(step(&mut volume.writer).map_err(|error| failure(&self.path, error))?)
    }

    /// Adds consecutive messages that lie end to end in `data`, and were received at `time`.
    pub fn add(
        &mut self,
        channel: usize,
        first: u64,
        time: u64,
        mut data: &[u8],
        lens: &[usize],
    ) -> Result {
        if stored::widen(self.channels[channel].position, first as u32) != first {
            self.pass_to(channel, first)?;
        }
        self.pending += data.len() as u64 + MESSAGE_OVERHEAD * lens.len() as u64;
        self.write(|writer| {
            (first..).zip(lens).try_for_each(|(seq, &len)| {
                let (channel_id, sequence, message) =
                    (channel_id(channel), seq as u32, &data[..len]);
                data = &data[len..];
                let header =
                    MessageHeader { channel_id, sequence, log_time: time, publish_time: time };
                writer.write_to_known_channel(&header, message)
            })
        })?;
        self.channels[channel].position = first + lens.len() as u64;
        Ok(())
    }

    /// Records the gap up to `sequence`, if there is one.
    pub fn pass_to(&mut self, channel: usize, sequence: u64) -> Result {
        if sequence > self.channels[channel].position {
            let record = Position { channel: channel_id(channel), sequence }.to_record();
            self.write(|writer| writer.write_metadata(&record))?;
            self.channels[channel].position = sequence;
        }
        Ok(())
    }

    pub fn is_chunk_full(&self) -> bool {
        self.pending >= self.args.rotate_size.unwrap_or(u64::MAX).min(CHUNK_BYTES)
    }

    /// Puts everything so far in the file, and finishes that if it is time to rotate.
    pub fn flush(&mut self) -> Result {
        let Some(volume) = &mut self.volume else { return Ok(()) };
        volume.writer.flush().map_err(|error| failure(&self.path, error))?;
        self.pending = 0;
        let len = volume.file.metadata()?.len();
        let large = self.args.rotate_size.is_some_and(|size| len >= size);
        let old = self.args.rotate_time.is_some_and(|time| volume.opened.elapsed() >= time);
        if large || old { self.finish() } else { Ok(()) }
    }

    /// Ends the file with its summary.
    pub fn finish(&mut self) -> Result {
        if let Some(mut volume) = self.volume.take() {
            volume.writer.finish().map_err(|error| failure(&self.path, error))?;
        }
        Ok(())
    }
}
