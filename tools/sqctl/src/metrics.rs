//! `metrics`, in version 0.0.4 of Prometheus's text format.

use crate::survey::{Sample, Survey};
use crate::{Result, names};
use sq::{Flags, Subscriber};
use std::ffi::OsString;
use std::io::{self, BufWriter, Write};

/// A name, a help text, and how to get the value. A name that ends in `_total` is a counter's.
type Metric<T> = (&'static str, &'static str, fn(&T) -> Option<u64>);

const OF_OBJECTS: [Metric<Sample>; 8] = [
    ("sq_published_total", "Sequence numbers used, or stores to a cell.", |it| it.published),
    ("sq_waiting_messages", "Messages in a work queue.", |it| it.waiting),
    ("sq_producer_alive", "Whether a writable handle is open.", |it| {
        Some(it.producer_alive.into())
    }),
    ("sq_capacity_messages", "Slots.", |it| Some(it.config.capacity as u64)),
    ("sq_slot_size_bytes", "The largest message.", |it| Some(it.config.slot_size as u64)),
    ("sq_arena_size_bytes", "Room that long messages share.", |it| {
        Some(it.config.arena_size as u64)
    }),
    ("sq_seats", "Seats for subscribers.", |it| Some(it.config.subscribers as u64)),
    ("sq_subscribers", "Seats that are taken.", |it| Some(it.subscribers.len() as u64)),
];

const OF_SUBSCRIBERS: [Metric<Subscriber>; 8] = [
    ("sq_subscriber_position", "The first sequence number not consumed.", |it| Some(it.position)),
    ("sq_subscriber_lag_messages", "Sequence numbers ahead of the position.", |it| Some(it.lag)),
    ("sq_subscriber_lost_total", "Messages reported as lost.", |it| Some(it.lost)),
    ("sq_subscriber_alive", "Whether a reader has the seat.", |it| Some(it.alive.into())),
    ("sq_subscriber_holding", "Whether it holds the producer.", |it| Some(it.holding.into())),
    ("sq_subscriber_lossless", "Whether it is lossless.", |it| has(it, Flags::LOSSLESS)),
    ("sq_subscriber_durable", "Whether it is durable.", |it| has(it, Flags::DURABLE)),
    ("sq_subscriber_group", "Whether it is a group.", |it| has(it, Flags::GROUP)),
];

const UP: Metric<bool> = ("sq_up", "Whether the object could be read.", |&up| Some(up.into()));

fn has(subscriber: &Subscriber, flag: Flags) -> Option<u64> {
    Some(subscriber.flags.contains(flag).into())
}

/// `text` is printable, so it has no newline to escape.
fn label(key: &str, text: &str) -> String {
    format!("{key}=\"{}\"", text.replace('\\', r"\\").replace('"', "\\\""))
}

/// Writes one metric of each thing that has it.
fn family<T>(
    out: &mut impl Write,
    metric: &Metric<T>,
    labelled: &[(String, &T)],
) -> io::Result<()> {
    let &(name, help, value) = metric;
    let mut values =
        labelled.iter().filter_map(|(labels, it)| Some((labels, value(it)?))).peekable();
    if values.peek().is_some() {
        let kind = if name.ends_with("_total") { "counter" } else { "gauge" };
        writeln!(out, "# HELP {name} {help}\n# TYPE {name} {kind}")?;
    }
    values.try_for_each(|(labels, value)| writeln!(out, "{name}{{{labels}}} {value}"))
}

pub fn print(chosen: &[OsString]) -> Result {
    let samples = Survey::new(chosen)?.look()?;
    let (mut up, mut objects, mut subscribers) = (vec![], vec![], vec![]);
    for (name, sample) in &samples {
        let queue = label("queue", name);
        up.push((queue.clone(), if sample.is_ok() { &true } else { &false }));
        let Ok(sample) = sample else { continue };
        objects.push((format!("{queue},{}", label("kind", sample.kind)), sample));
        for it in &sample.subscribers {
            subscribers
                .push((format!("{queue},{}", label("subscriber", &names::text(it.name()))), it));
        }
    }
    let mut out = BufWriter::new(io::stdout().lock());
    family(&mut out, &UP, &up)?;
    OF_OBJECTS.iter().try_for_each(|metric| family(&mut out, metric, &objects))?;
    OF_SUBSCRIBERS.iter().try_for_each(|metric| family(&mut out, metric, &subscribers))?;
    Ok(out.flush()?)
}
