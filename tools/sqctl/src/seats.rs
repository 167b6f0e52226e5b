//! Taking, showing and freeing subscribers' seats.

use crate::explain::{NEEDS_WRITE, not_a_queue, refusal};
use crate::names::{self, SeatName};
use crate::{From, Reading, Result, about, place};
use serde_json::{Value, json};
use sq::{Config, Error, Flags, Queue, Reader, Start, Subscriber};

/// The mark of a subscriber that the producer has to wait for.
pub const HOLDING: &str = "<- holds the producer";

const FLAGS: [(Flags, &str); 3] =
    [(Flags::LOSSLESS, "lossless"), (Flags::DURABLE, "durable"), (Flags::GROUP, "group")];

pub fn flag_names(flags: Flags) -> Vec<&'static str> {
    FLAGS.iter().filter(|flag| flags.contains(flag.0)).map(|flag| flag.1).collect()
}

/// The subscribers by name. One that changed seats while they were listed is there only once.
pub fn sorted(queue: &Queue) -> Vec<Subscriber> {
    let mut all: Vec<_> = queue.subscribers().collect();
    all.sort_by(|a, b| a.name().cmp(b.name()));
    all.dedup_by(|a, b| a.name() == b.name());
    all
}

pub fn describe(subscriber: &Subscriber) -> Value {
    let Subscriber { flags, pid, alive, position, lag, lost, holding, .. } = *subscriber;
    json!({
        "name": names::text(subscriber.name()), "flags": flag_names(flags), "pid": pid,
        "alive": alive, "position": position, "lag": lag, "lost": lost, "holding": holding,
    })
}

pub fn find(queue: &Queue, subscriber: &SeatName) -> Option<Subscriber> {
    queue.subscribers().find(|seat| seat.name() == subscriber.0)
}

pub fn open_queue(name: &str, command: &str) -> Result<Queue> {
    Ok(Queue::open(place(name), &Config::default()).map_err(not_a_queue(name, command))?)
}

impl Reading {
    fn flags(&self) -> Flags {
        let chosen = FLAGS.iter().zip([self.lossless, self.durable, self.group]);
        chosen.filter(|(_, set)| *set).fold(Flags::NONE, |all, (flag, _)| all | flag.0)
    }

    /// A reader of `queue`, which is called `name`.
    pub fn reader(&self, name: &str, queue: &Queue) -> Result<Reader> {
        let start = match self.from {
            From::Oldest => Start::Oldest,
            From::Latest => Start::Latest,
            From::Next => Start::Next,
        };
        let Some(subscriber) = &self.subscriber else {
            return Ok(queue.reader(start).map_err(refusal(name))?);
        };
        let joined = queue.subscribe(&subscriber.0, start, self.flags());
        Ok(joined.map_err(|error| about(name)(self.not_joined(queue, subscriber, error)))?)
    }

    fn not_joined(&self, queue: &Queue, subscriber: &SeatName, error: Error) -> String {
        let options = |flags| match flag_names(flags) {
            names if names.is_empty() => "no flags".into(),
            names => format!("--{}", names.join(" --")),
        };
        match (error, find(queue, subscriber)) {
            (Error::Busy, seat) => format!(
                "{}: choose another name, or give every reader --group",
                in_use(subscriber, seat)
            ),
            (Error::Mismatch, Some(seat)) => format!(
                "subscriber {subscriber} has {}, and this asks for {}: give the same flags, choose \
                 another name, or free the seat with `sqctl unsubscribe`",
                options(seat.flags),
                options(self.flags())
            ),
            _ => reason(queue, error),
        }
    }
}

fn in_use(subscriber: &SeatName, seat: Option<Subscriber>) -> String {
    let user = seat.map_or("another process".into(), |seat| format!("process {}", seat.pid));
    format!("subscriber {subscriber} is in use by {user}")
}

/// For the errors that taking a seat and freeing one have in common.
fn reason(queue: &Queue, error: Error) -> String {
    match (error, queue.geometry().subscribers) {
        (_, 0) => "the queue has no seats: create it with --subscribers N".into(),
        (Error::NoSeat, seats) => format!(
            "{error} ({seats} in all): see `sqctl stat`, and free one with `sqctl unsubscribe`, or \
             create the queue with more --subscribers"
        ),
        (Error::Os(libc::EACCES), _) => format!("{error}: changing a seat {NEEDS_WRITE}"),
        _ => error.to_string(),
    }
}

pub fn unsubscribe(name: &str, subscriber: &SeatName) -> Result {
    let queue = open_queue(name, "unsubscribe")?;
    let explain = |error| match error {
        Error::Busy => format!("{}: stop it first", in_use(subscriber, find(&queue, subscriber))),
        Error::NotFound if queue.geometry().subscribers > 0 => {
            format!("no subscriber is called {subscriber}: `sqctl stat` lists them")
        }
        _ => reason(&queue, error),
    };
    Ok(queue.unsubscribe(&subscriber.0).map_err(explain).map_err(about(name))?)
}
