//! `pub` and `tail`.
//!
//! Ctrl-C simply ends `pub`, which a queue survives as it does any death of its producer. `tail`
//! first finishes the message that it is writing, so that a recording stays whole.

use crate::explain::refusal;
use crate::formats::{Format, Messages, Misfit};
use crate::{From, Publish, Result, Tail, about, place, sniff, tell};
use signal_hook::consts::{SIGINT, SIGTERM};
use sq::{Access, CellWriter, Config, Error, Kind, Producer, Queue, Start, WorkQueue};
use std::io::{self, BufWriter, IsTerminal, Write};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread::sleep;
use std::time::{Duration, Instant};

type Sink = Box<dyn FnMut(&[u8]) -> sq::Result<()>>;

/// The slot size, and a way to write.
fn sink(name: &str) -> sq::Result<(usize, Sink)> {
    let (place, access, any) = (place(name), Access::ReadWrite, Config::default());
    Ok(match place.kind()? {
        Kind::Queue => {
            let mut producer = Producer::open(place, access, &any)?;
            (
                producer.queue().geometry().slot_size,
                Box::new(move |message| producer.enqueue(message)),
            )
        }
        Kind::Cell => {
            let mut writer = CellWriter::open(place, access, &any)?;
            (writer.cell().geometry().slot_size, Box::new(move |message| writer.store(message)))
        }
        _ => {
            let queue = WorkQueue::open(place, access, &any)?;
            (queue.geometry().slot_size, Box::new(move |message| queue.push(message)))
        }
    })
}

pub fn publish(args: &Publish) -> Result {
    let (slot_size, mut send) = sink(&args.name).map_err(refusal(&args.name))?;
    let (head, input) =
        sniff::peek(io::stdin().lock(), args.format).map_err(about("standard input"))?;
    match sniff::suspicion(&head, args.format) {
        Some(what) if args.format == Format::Hex => {
            return Err(format!("line 1: this is {what} (0 published)").into());
        }
        Some(what) => {
            tell(format_args!("warning: the input is read as it is, but looks like {what}"))
        }
        None => {}
    }
    let mut messages = Messages::new(input, args.format, slot_size);
    let period =
        args.rate.map_or(Duration::ZERO, |rate| Duration::from_secs_f64(1.0 / rate as f64));
    let mut due = Instant::now();
    let mut one = |messages: &mut Messages<_>| -> Result<bool> {
        let Some(message) = messages.next()? else { return Ok(false) };
        if args.rate.is_some() {
            let now = Instant::now();
            sleep(due.saturating_duration_since(now));
            // Make up for a sleep that overshot, but not for a pause in the input.
            due = due.max(now - Duration::from_millis(1)) + period;
        }
        while let Err(error) = send(message) {
            match error {
                Error::Full | Error::Lapped => sleep(Duration::from_millis(1)),
                Error::Length => {
                    let size = format!("it has {} bytes", message.len());
                    return Err(Misfit { error, slot_size, size }.into());
                }
                error => return Err(error.into()),
            }
        }
        Ok(true)
    };
    for published in 0u64.. {
        match one(&mut messages) {
            Ok(true) => {}
            Ok(false) => break,
            Err(error) => {
                let size = error.downcast_ref().map(|Misfit { size, .. }| format!("; {size}"));
                let (place, size) = (messages.position(), size.unwrap_or_default());
                return Err(format!("{place}: {error} ({published} published){size}").into());
            }
        }
    }
    Ok(())
}

/// Whether nobody reads standard output any more. An idle `tail` would not find out by writing.
fn output_closed() -> bool {
    let mut output = libc::pollfd { fd: libc::STDOUT_FILENO, events: 0, revents: 0 };
    // SAFETY: there is one valid entry.
    unsafe { libc::poll(&mut output, 1, 0) > 0 }
}

pub fn tail(args: &Tail) -> Result {
    let stop = Arc::new(AtomicBool::new(false));
    for signal in [SIGINT, SIGTERM] {
        // A second signal ends it even while the output is blocked.
        signal_hook::flag::register_conditional_default(signal, stop.clone())?;
        signal_hook::flag::register(signal, stop.clone())?;
    }
    let start = match args.from {
        From::Oldest => Start::Oldest,
        From::Latest => Start::Latest,
        From::Next => Start::Next,
    };
    let named = refusal(&args.name);
    let queue = Queue::open(place(&args.name), &Config::default()).map_err(&named)?;
    let mut reader = queue.reader(start).map_err(&named)?;
    if matches!(start, Start::Oldest) && reader.position() > 0 {
        tell(format_args!("starting at message {}: those before it are gone", reader.position()));
    }
    let (terminal, mut out) = (io::stdout().is_terminal(), BufWriter::new(io::stdout().lock()));
    let (mut buf, mut left) = (vec![0; queue.geometry().slot_size], args.count.unwrap_or(u64::MAX));
    let mut end = if args.follow { u64::MAX } else { queue.sequence() };
    while left > 0 && reader.position() < end && !stop.load(Relaxed) {
        let message = match reader.read_next(&mut buf) {
            Err(Error::Empty) if end != u64::MAX => break,
            Err(Error::Empty) => {
                out.flush()?;
                reader.read_wait(&mut buf, Some(Duration::from_millis(200)))
            }
            result => result,
        };
        match message {
            Ok(message) => {
                if message.lost > 0 {
                    tell(format_args!("lost {} before message {}", message.lost, message.seq));
                }
                let bytes = &buf[..message.len];
                if let Some(objection) = args.format.objection(bytes).filter(|_| !terminal) {
                    return Err(format!("message {} {objection}", message.seq).into());
                }
                args.format.write(&mut out, bytes, terminal)?;
                left -= 1;
            }
            Err(Error::Timeout | Error::Interrupted) if output_closed() => break,
            Err(Error::Timeout | Error::Interrupted) => {
                let health = queue.health().map_err(&named)?;
                if (health.removed || health.replaced) && !health.producer_alive {
                    tell(about(&args.name)(if health.removed { "removed" } else { "replaced" }));
                    end = queue.sequence();
                }
            }
            Err(error) => return Err(named(error).into()),
        }
    }
    Ok(out.flush()?)
}
