//! `tail`. At Ctrl-C it first writes what it has read, so that its output stays whole.
//!
//! A message counts as consumed at the next read. So a durable subscriber flushes each batch before
//! it reads again, and moves back to the first message that did not get out. A member of a group
//! cannot move back, so it takes one message at a time.

use crate::explain::refusal;
use crate::output::{self, Output};
use crate::stop::Stop;
use crate::{From, Result, Tail, about, seats, tell};
use sq::{Error, Reader};
use std::io::{self, ErrorKind};
use std::time::Duration;

const BATCH: usize = 1024;
const BATCH_BYTES: usize = 1 << 15;

struct Copier<'a> {
    args: &'a Tail,
    reader: Reader,
    out: Output,
    stop: Stop,
    buf: Vec<u8>,
    lens: Vec<usize>,
    /// The message that the format cannot carry.
    refused: Option<u64>,
}

pub fn tail(args: &Tail) -> Result {
    let (stop, reading) = (Stop::on_signals()?, &args.reading);
    let out = Output::new(args.format, reading.durable || reading.group)?;
    let queue = seats::open_queue(&args.name, "tail")?;
    let resumes = reading.subscriber.as_ref().is_some_and(|it| seats::find(&queue, it).is_some());
    let reader = reading.reader(&args.name, &queue)?;
    if matches!(reading.from, From::Oldest) && !resumes && reader.position() > 0 {
        tell(format_args!("starting at message {}: those before it are gone", reader.position()));
    }
    let buf = vec![0; queue.geometry().slot_size.max(BATCH_BYTES)];
    let lens = vec![0; if reading.group { 1 } else { BATCH }];
    let mut copier = Copier { args, reader, out, stop, buf, lens, refused: None };
    let result = copier.copy();
    if let Some(seq) = copier.out.first_unsent().or(copier.refused) {
        copier.give_back(seq)?;
    }
    let signalled = |error: &io::Error| error.kind() == ErrorKind::Interrupted;
    result.or_else(
        |error| if error.downcast_ref().is_some_and(signalled) { Ok(()) } else { Err(error) },
    )
}

impl Copier<'_> {
    fn copy(&mut self) -> Result {
        let (args, queue) = (self.args, self.reader.queue().clone());
        let named = refusal(&args.name);
        let mut left = args.count.unwrap_or(u64::MAX);
        let mut end = if args.follow { u64::MAX } else { queue.sequence() };
        while left > 0 && !self.stop.asked() {
            let most = left.min(end.saturating_sub(self.reader.position()));
            if most == 0 || args.reading.group && output::is_closed() {
                break;
            }
            let most = most.min(self.lens.len() as u64) as usize;
            let read = match self.reader.read_batch(&mut self.buf, Some(&mut self.lens[..most])) {
                Ok(batch) => Ok((batch.seq, batch.lost, batch.count)),
                Err(Error::Empty) if end != u64::MAX => break,
                Err(Error::Empty) => {
                    self.out.flush(&self.stop)?;
                    self.wait()
                }
                Err(error) => Err(error),
            };
            match read {
                Ok((seq, lost, count)) => {
                    if lost > 0 {
                        tell(format_args!("lost {lost} before message {seq}"));
                    }
                    self.write(seq, count)?;
                    left -= count as u64;
                }
                Err(Error::Timeout | Error::Interrupted) if output::is_closed() => break,
                Err(Error::Timeout | Error::Interrupted) => {
                    let health = queue.health().map_err(&named)?;
                    if (health.removed || health.replaced) && !health.producer_alive {
                        tell(about(&args.name)(if health.removed {
                            "removed"
                        } else {
                            "replaced"
                        }));
                        end = queue.sequence();
                    }
                }
                Err(error) => {
                    self.out.flush(&self.stop)?;
                    return Err(named(error).into());
                }
            }
        }
        Ok(self.out.flush(&self.stop)?)
    }

    /// Waits a while for one message. Gives its number, the losses before it, and a count of 1.
    fn wait(&mut self) -> sq::Result<(u64, u64, usize)> {
        let message = self.reader.read_wait(&mut self.buf, Some(Duration::from_millis(200)))?;
        self.lens[0] = message.len;
        Ok((message.seq, message.lost, 1))
    }

    /// Writes the `count` messages in the buffer, whose numbers start at `first`.
    fn write(&mut self, first: u64, count: usize) -> Result {
        let (Tail { format, reading, .. }, mut rest) = (self.args, &self.buf[..]);
        for (seq, &len) in (first..).zip(&self.lens[..count]) {
            let message;
            (message, rest) = rest.split_at(len);
            if let Some(objection) = format.objection(message).filter(|_| !self.out.terminal) {
                self.refused = Some(seq);
                self.out.flush(&self.stop)?;
                return Err(format!("message {seq} {objection}").into());
            }
            self.out.push(seq, message)?;
        }
        if reading.durable || reading.group || self.out.is_full() {
            self.out.flush(&self.stop)?;
        }
        Ok(())
    }

    /// Keeps message `seq`, which was read but not delivered, from being lost.
    fn give_back(&mut self, seq: u64) -> Result {
        if self.args.reading.group {
            let message = hex::encode(&self.buf[..self.lens[0]]);
            tell(format_args!(
                "message {seq} left the group but was not delivered; in hex: {message}"
            ));
        } else if self.args.reading.durable {
            self.reader.seek(seq).map_err(refusal(&self.args.name))?;
        }
        Ok(())
    }
}
