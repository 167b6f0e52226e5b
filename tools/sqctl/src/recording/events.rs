//! What a recording's records mean: channels, and messages with their full sequence numbers.

use super::container::{Container, Fault};
use super::stored::{self, Gap, Origin};
use mcap::records::Record;
use std::borrow::Cow;
use std::collections::BTreeMap;

/// Far above any name that can be opened. It bounds the memory that 65,536 channels take.
const MAX_TOPIC: usize = 4096;

pub enum Event<'a> {
    /// Comes once, before the channel's other events. Several may have one topic. Another program's
    /// has no origin.
    Channel { id: u16, topic: String, origin: Option<Origin> },
    /// Another program's has no sequence number.
    Message { id: u16, seq: Option<u64>, time: u64, data: Cow<'a, [u8]> },
    /// The numbers below `seq` have been used.
    Position { id: u16, seq: u64 },
    /// A record that says nothing new.
    Nothing,
}

/// As many as there can be channels.
const MAX_WAITING: usize = 1 << 16;

/// How far one queue's numbers have come, over all its channels.
struct Topic {
    /// Of its first channel.
    id: u16,
    position: u64,
}

#[derive(Default)]
pub struct Events {
    /// For each of our channels, its first number and its place in `topics`.
    channels: BTreeMap<u16, Option<(u64, usize)>>,
    topics: Vec<Topic>,
    by_name: BTreeMap<String, usize>,
    /// The end of each topic's highest gap that came ahead of its place. Messages imply the others.
    waiting: BTreeMap<String, u64>,
    ended: bool,
}

impl Events {
    pub fn next<'a>(&mut self, file: &'a mut Container) -> Result<Option<Event<'a>>, Fault> {
        if !self.ended {
            match file.next()? {
                Some(record) => return Ok(Some(self.interpret(record)?)),
                None => self.ended = true,
            }
        }
        Ok(self.waiting.pop_first().map(|(topic, end)| self.advance(&topic, end)))
    }

    /// A topic that has no channel has been filtered out.
    fn advance(&mut self, topic: &str, seq: u64) -> Event<'static> {
        match self.by_name.get(topic).map(|&index| &mut self.topics[index]) {
            Some(topic) if topic.position < seq => {
                topic.position = seq;
                Event::Position { id: topic.id, seq }
            }
            _ => Event::Nothing,
        }
    }

    fn gap(&mut self, Gap { topic, start, end }: Gap) -> Result<Event<'static>, String> {
        if self.by_name.get(&topic).is_some_and(|&index| self.topics[index].position >= start) {
            return Ok(self.advance(&topic, end));
        } else if topic.len() > MAX_TOPIC || self.waiting.len() > MAX_WAITING {
            return Err("the file is corrupt: it has gaps for topics that it cannot have".into());
        }
        let highest = self.waiting.entry(topic).or_default();
        *highest = end.max(*highest);
        Ok(Event::Nothing)
    }

    fn interpret<'a>(&mut self, record: Record<'a>) -> Result<Event<'a>, String> {
        Ok(match record {
            Record::Message { header, data } => {
                let id = header.channel_id;
                let channel = self
                    .channels
                    .get(&id)
                    .ok_or_else(|| format!("the file is corrupt: it has no channel {id}"))?;
                let seq = channel.map(|(first, index)| {
                    let (seq, topic) =
                        (stored::widen(first, header.sequence), &mut self.topics[index]);
                    topic.position = topic.position.max(seq.saturating_add(1));
                    seq
                });
                Event::Message { id, seq, time: header.log_time, data }
            }
            Record::Channel(channel) if !self.channels.contains_key(&channel.id) => {
                let (id, topic) = (channel.id, channel.topic);
                if topic.len() > MAX_TOPIC {
                    return Err(format!("channel {id} has a topic of over {MAX_TOPIC} bytes"));
                }
                let origin = Origin::from_map(&channel.metadata)
                    .map_err(|error| format!("channel {topic:?}: {error}"))?;
                let numbering = origin.as_ref().map(|&Origin { position, .. }| {
                    let index = *self.by_name.entry(topic.clone()).or_insert(self.topics.len());
                    match self.topics.get_mut(index) {
                        // Channels may be declared in any order.
                        Some(known) => known.position = known.position.min(position),
                        None => self.topics.push(Topic { id, position }),
                    }
                    (position, index)
                });
                self.channels.insert(id, numbering);
                Event::Channel { id, topic, origin }
            }
            Record::Metadata(metadata) => match Gap::from_record(&metadata)? {
                Some(gap) => self.gap(gap)?,
                None => Event::Nothing,
            },
            _ => Event::Nothing,
        })
    }
}
