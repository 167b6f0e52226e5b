//! What libsq adds to MCAP. Every later release must read it, so no name here may change.

use mcap::records::Metadata;
use sq::{Config, Flags};
use std::collections::BTreeMap;

type Map = BTreeMap<String, String>;

pub const ENCODING: &str = "application/octet-stream";
/// How many numbers MCAP's 32 bits tell apart, and so how many one channel covers.
pub const SPAN: u64 = 1 << 32;
const VERSION: &str = "1";
const GAP: &str = "libsq.gap";

const FLAGS: [(Flags, &str); 5] = [
    (Flags::FIXED_SIZE, "fixed-size"),
    (Flags::PACKED, "packed"),
    (Flags::ATOMIC_COPY, "atomic-copy"),
    (Flags::MULTI_PRODUCER, "multi-producer"),
    (Flags::WAKE, "wake"),
];

fn number<T: std::str::FromStr>(map: &Map, key: &str) -> Result<T, String> {
    let text = map.get(key).ok_or_else(|| format!("{key} is missing"))?;
    text.parse().map_err(|_| format!("{key} is not a number in range"))
}

/// A channel's metadata: the queue that it came from.
pub struct Origin {
    pub config: Config,
    /// The channel's messages have numbers from this, and less than `SPAN` above it.
    pub position: u64,
}

impl Origin {
    pub fn to_map(&self) -> Map {
        let config = &self.config;
        let flags = FLAGS.iter().filter(|flag| config.flags.contains(flag.0)).map(|flag| flag.1);
        let entries = [
            ("libsq.version", VERSION.into()),
            ("libsq.first_sequence", self.position.to_string()),
            ("libsq.slot_size", config.slot_size.to_string()),
            ("libsq.capacity", config.capacity.to_string()),
            ("libsq.arena_size", config.arena_size.to_string()),
            ("libsq.subscribers", config.subscribers.to_string()),
            ("libsq.type_tag", config.type_tag.to_string()),
            ("libsq.flags", flags.collect::<Vec<_>>().join(",")),
        ];
        entries.map(|(key, value)| (key.into(), value)).into()
    }

    /// `None` for another program's channel. The config is one to replay into, so it is for a single
    /// producer, since only that can pass over sequence numbers.
    pub fn from_map(map: &Map) -> Result<Option<Self>, String> {
        match map.get("libsq.version") {
            None => return Ok(None),
            Some(version) if version == VERSION => {}
            Some(version) => {
                return Err(format!(
                    "libsq.version is {version:?}, and this sqctl reads {VERSION}: upgrade it"
                ));
            }
        }
        let names = map.get("libsq.flags").ok_or("libsq.flags is missing")?;
        let flags = FLAGS
            .iter()
            .filter(|flag| {
                flag.0 != Flags::MULTI_PRODUCER && names.split(',').any(|name| name == flag.1)
            })
            .fold(Flags::NONE, |all, flag| all | flag.0);
        let config = Config::new(number(map, "libsq.slot_size")?, number(map, "libsq.capacity")?)
            .with_arena_size(number(map, "libsq.arena_size")?)
            .with_subscribers(number(map, "libsq.subscribers")?)
            .with_type_tag(number(map, "libsq.type_tag")?)
            .with_flags(flags);
        sq::Queue::footprint(&config)
            .map_err(|error| format!("no queue has this geometry: {error}"))?;
        Ok(Some(Self { config, position: number(map, "libsq.first_sequence")? }))
    }
}

/// Says that a queue's numbers `start..end` have no message. That is true wherever it is in a file.
pub struct Gap {
    pub topic: String,
    pub start: u64,
    pub end: u64,
}

impl Gap {
    pub fn to_record(&self) -> Metadata {
        let entries = [
            ("topic", self.topic.clone()),
            ("start", self.start.to_string()),
            ("end", self.end.to_string()),
        ];
        Metadata {
            name: GAP.into(),
            metadata: entries.map(|(key, value)| (key.into(), value)).into(),
        }
    }

    /// `None` for any other metadata.
    pub fn from_record(Metadata { name, metadata }: &Metadata) -> Result<Option<Self>, String> {
        if name != GAP {
            return Ok(None);
        }
        Ok(Some(Self {
            topic: metadata.get("topic").ok_or("topic is missing")?.clone(),
            start: number(metadata, "start")?,
            end: number(metadata, "end")?,
        }))
    }
}

/// The first number at or after `position` that ends in the 32 bits `low`.
pub fn widen(position: u64, low: u32) -> u64 {
    position.saturating_add(low.wrapping_sub(position as u32).into())
}
