//! Standard output, for a writer that must know which of its messages got out.

use crate::formats::Format;
use crate::stop::Stop;
use std::fs::File;
use std::io::{self, ErrorKind, IsTerminal, Write};
use std::os::fd::AsFd;
use std::os::unix::fs::FileTypeExt;
use std::time::Duration;

/// Whether nobody reads standard output any more. An idle writer would not find out by writing.
pub fn is_closed() -> bool {
    let mut output = libc::pollfd { fd: libc::STDOUT_FILENO, events: 0, revents: 0 };
    // SAFETY: there is one valid entry.
    unsafe { libc::poll(&mut output, 1, 0) > 0 }
}

/// The bytes that are in the pipe.
fn unread() -> usize {
    let mut bytes: libc::c_int = 0;
    // SAFETY: the request writes one int.
    unsafe { libc::ioctl(libc::STDOUT_FILENO, libc::FIONREAD, &mut bytes) };
    bytes as usize
}

pub struct Output {
    file: File,
    format: Format,
    pub terminal: bool,
    /// Whether a message is out only once the other end of a pipe has read it.
    drains: bool,
    bytes: Vec<u8>,
    /// For each message in `bytes`, its sequence number and where it ends.
    ends: Vec<(u64, usize)>,
}

impl Output {
    /// If `careful`, a flush waits until a pipe has been read.
    pub fn new(format: Format, careful: bool) -> io::Result<Self> {
        let file = File::from(io::stdout().as_fd().try_clone_to_owned()?);
        let drains = careful && file.metadata()?.file_type().is_fifo();
        Ok(Self { terminal: file.is_terminal(), file, format, drains, bytes: vec![], ends: vec![] })
    }

    pub fn push(&mut self, seq: u64, message: &[u8]) -> io::Result<()> {
        self.format.write(&mut self.bytes, message, self.terminal)?;
        self.ends.push((seq, self.bytes.len()));
        Ok(())
    }

    pub fn is_full(&self) -> bool {
        self.bytes.len() >= 1 << 15
    }

    /// After a failed flush, the first message that did not get out whole.
    pub fn first_unsent(&self) -> Option<u64> {
        self.ends.first().map(|&(seq, _)| seq)
    }

    /// After an error, only `first_unsent` is of use.
    pub fn flush(&mut self, stop: &Stop) -> io::Result<()> {
        let mut sent = 0;
        let mut result = self.write(&mut sent);
        if self.drains && sent > 0 {
            result = result.and_then(|()| drain(stop));
            if result.is_err() {
                sent = sent.saturating_sub(unread());
            }
        }
        self.ends.drain(..self.ends.partition_point(|&(_, end)| end <= sent));
        self.bytes.clear();
        result
    }

    fn write(&mut self, sent: &mut usize) -> io::Result<()> {
        while *sent < self.bytes.len() {
            match self.file.write(&self.bytes[*sent..]) {
                Ok(0) => return Err(ErrorKind::WriteZero.into()),
                Ok(count) => *sent += count,
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }
}

/// Waits until the pipe is empty, for which Linux has no event. A signal leaves the rest in it.
fn drain(stop: &Stop) -> io::Result<()> {
    let mut nap = Duration::from_micros(10);
    while unread() > 0 {
        if is_closed() {
            return Err(ErrorKind::BrokenPipe.into());
        } else if stop.asked() {
            return Err(ErrorKind::Interrupted.into());
        }
        std::thread::sleep(nap);
        nap = (2 * nap).min(Duration::from_millis(10));
    }
    Ok(())
}
