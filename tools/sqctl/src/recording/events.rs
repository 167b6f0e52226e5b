//! What a recording's records mean: channels, and messages with their full sequence numbers.

use super::container::{Container, Fault};
use super::stored::{self, Origin, Position};
use mcap::records::Record;
use std::borrow::Cow;
use std::collections::BTreeMap;

/// Far above any name that can be opened. It bounds the memory that 65,536 channels take.
const MAX_TOPIC: usize = 4096;

pub enum Event<'a> {
    /// Comes once, before the channel's other events. Another program's has no origin.
    Channel { id: u16, topic: String, origin: Option<Origin> },
    /// Another program's has no sequence number.
    Message { id: u16, seq: Option<u64>, time: u64, data: Cow<'a, [u8]> },
    /// The numbers below `seq` have been used.
    Position { id: u16, seq: u64 },
    /// A record that says nothing new.
    Nothing,
}

/// The position of each channel so far.
#[derive(Default)]
pub struct Events(BTreeMap<u16, Option<u64>>);

impl Events {
    pub fn next<'a>(&mut self, file: &'a mut Container) -> Result<Option<Event<'a>>, Fault> {
        Ok(file.next()?.map(|record| self.interpret(record)).transpose()?)
    }

    fn position(&mut self, id: u16) -> Result<&mut Option<u64>, String> {
        self.0.get_mut(&id).ok_or_else(|| format!("the file is corrupt: it has no channel {id}"))
    }

    fn interpret<'a>(&mut self, record: Record<'a>) -> Result<Event<'a>, String> {
        Ok(match record {
            Record::Message { header, data } => {
                let position = self.position(header.channel_id)?;
                let seq = position.map(|position| stored::widen(position, header.sequence));
                *position = seq.map(|seq| seq.saturating_add(1));
                Event::Message { id: header.channel_id, seq, time: header.log_time, data }
            }
            Record::Channel(channel) if !self.0.contains_key(&channel.id) => {
                let (id, topic) = (channel.id, channel.topic);
                if topic.len() > MAX_TOPIC {
                    return Err(format!("channel {id} has a topic of over {MAX_TOPIC} bytes"));
                }
                let origin = Origin::from_map(&channel.metadata)
                    .map_err(|error| format!("channel {topic:?}: {error}"))?;
                self.0.insert(id, origin.as_ref().map(|origin| origin.position));
                Event::Channel { id, topic, origin }
            }
            Record::Metadata(metadata) => match Position::from_record(&metadata)? {
                Some(Position { channel: id, sequence: seq }) => match self.position(id)? {
                    Some(position) if *position <= seq => {
                        *position = seq;
                        Event::Position { id, seq }
                    }
                    _ => {
                        return Err(format!(
                            "the file is corrupt: channel {id} cannot move to {seq}"
                        ));
                    }
                },
                None => Event::Nothing,
            },
            _ => Event::Nothing,
        })
    }
}
