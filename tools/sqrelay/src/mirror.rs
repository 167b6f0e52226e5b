//! The queue that a receiver writes: making it, finding it again, and putting frames into it.

use crate::frame::{Body, Frame, Header};
use crate::identity;
use crate::origin::Origin;
use crate::report::Tally;
use anyhow::{Context, Result, ensure};
use sq::{Access, Config, Error, Flags, Place, Producer, Queue};
use std::fs;
use std::path::{Path, PathBuf};
use uuid::Uuid;

/// What became of a frame.
#[derive(Debug, PartialEq, Eq)]
pub enum Outcome {
    /// All that was new in it is in the mirror.
    Done,
    /// A lossless subscriber is behind. Give the same frame again later.
    Full,
    /// It changed nothing, for this reason.
    Refused(String),
}

pub struct Mirror {
    path: PathBuf,
    mode: u32,
    max_memory: usize,
    origin: Origin,
    replica: Option<Replica>,
    pub(crate) tally: Tally,
    /// The last change of source, until it is reported.
    pub(crate) news: Option<String>,
}

/// One queue under the mirror's name.
struct Replica {
    producer: Producer,
    file: Uuid,
    /// None for an unused queue that somebody else has made.
    source: Option<Uuid>,
    next: u64,
    /// The first bytes of message `next`, if that comes in parts.
    partial: Vec<u8>,
}

fn beside(path: &Path, suffix: &str) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(suffix);
    name.into()
}

impl Mirror {
    /// Takes up the queue at `path`, if there is one. No queue that it makes exceeds `max_memory`.
    pub fn open(path: &Path, mode: u32, max_memory: usize) -> Result<Self> {
        let record = beside(path, ".sqrelay");
        let origin = Origin::lock(&record).with_context(|| record.display().to_string())?;
        let replica = Replica::find(path, &origin).with_context(|| path.display().to_string())?;
        let (path, tally) = (path.into(), Tally::default());
        Ok(Self { path, mode, max_memory, origin, replica, tally, news: None })
    }

    /// The source that it copies, and the sequence number that it needs next.
    pub fn place(&self) -> Option<(Uuid, u64)> {
        self.replica.as_ref().and_then(|replica| Some((replica.source?, replica.next)))
    }

    /// Lets go of a queue that has lost its name, so that the next frame makes another.
    pub fn check_name(&mut self) -> Result<()> {
        self.origin.check_name(self.replica.as_ref().and_then(|it| Some((it.file, it.source?))))?;
        if self.replica.as_ref().map(|it| it.file) != identity::of_file(&self.path).ok() {
            self.replica = None;
            self.replica = Replica::find(&self.path, &self.origin)
                .with_context(|| self.path.display().to_string())?;
        }
        Ok(())
    }

    /// Publishes what is new in `frame`. A frame from another source replaces the queue.
    pub fn apply(&mut self, frame: &Frame<'_>) -> Result<Outcome> {
        let header = &frame.header;
        let Some(replica) = self.replica.as_mut().filter(|it| it.source == Some(header.source))
        else {
            if let Some(why) = self.objection(header) {
                return Ok(Outcome::Refused(why));
            }
            self.check_name()?;
            self.follow(header).with_context(|| self.path.display().to_string())?;
            return self.apply(frame);
        };
        if !replica.is_like(&header.geometry) {
            return Ok(Outcome::Refused("its geometry is not its source's".into()));
        }
        Ok(match replica.write(frame, &mut self.tally) {
            Ok(()) => Outcome::Done,
            Err(Error::Full) => Outcome::Full,
            Err(error) => Outcome::Refused(error.to_string()),
        })
    }

    /// Why no queue should be made for this source.
    fn objection(&self, header: &Header) -> Option<String> {
        match Queue::footprint(&header.geometry) {
            Err(error) => Some(format!("its geometry is impossible: {error}")),
            Ok(bytes) => (bytes > self.max_memory)
                .then(|| format!("its queue takes {bytes} bytes; raise --max-memory")),
        }
    }

    fn follow(&mut self, header: &Header) -> Result<()> {
        let source = header.source;
        let unused = |it: &&mut Replica| it.source.is_none() && it.is_like(&header.geometry);
        if let Some(replica) = self.replica.as_mut().filter(unused) {
            self.origin.record((replica.file, source), None)?;
            replica.source = Some(source);
            self.news = Some(format!("took the unused queue as the mirror of source {source}"));
            return Ok(());
        }
        // Built aside and then renamed, so that readers see it replaced and never removed.
        let draft = beside(&self.path, ".sqrelay-new");
        if Place::file(&draft).kind().is_ok() {
            fs::remove_file(&draft)?;
        }
        let config = header.geometry.with_mode(self.mode);
        let producer = Producer::open(Place::file(&draft), Access::Create, &config)
            .with_context(|| format!("cannot create {}", draft.display()))?;
        let file = identity::of_file(&draft)?;
        let old = self.replica.as_ref().and_then(|old| Some((old.file, old.source?)));
        self.origin.record((file, source), old)?;
        fs::rename(&draft, &self.path)?;
        let new = Replica { producer, file, source: Some(source), next: 0, partial: Vec::new() };
        let verb = if self.replica.replace(new).is_some() { "replaced" } else { "created" };
        self.news = Some(format!("{verb} the mirror, for source {source}"));
        Ok(())
    }
}

impl Replica {
    fn find(path: &Path, origin: &Origin) -> Result<Option<Self>> {
        ensure!(!path.is_symlink(), "a mirror cannot be a symbolic link");
        let queue = match Queue::open(Place::file(path), &Config::default()) {
            Err(Error::NotFound) => return Ok(None),
            opened => opened?,
        };
        let file = identity::of_file(path)?;
        let source = origin.source_of(file)?;
        ensure!(
            source.is_some() || queue.sequence() == 0,
            "this queue has messages and is no mirror; remove it, or choose another name"
        );
        ensure!(
            !queue.geometry().flags.contains(Flags::MULTI_PRODUCER),
            "a mirror has one producer, and this queue is for many; remove it"
        );
        let producer = Producer::open(Place::file(path), Access::ReadWrite, &Config::default())?;
        let next = producer.queue().sequence();
        Ok(Some(Self { producer, file, source, next, partial: Vec::new() }))
    }

    fn is_like(&self, geometry: &Config) -> bool {
        self.producer.queue().geometry().with_mode(0) == *geometry
    }

    fn advance(&mut self, count: u64) {
        if count > 0 {
            self.next += count;
            self.partial.clear();
        }
    }

    /// It can be repeated after any error, since it passes over all that the queue has already.
    fn write(&mut self, frame: &Frame<'_>, tally: &mut Tally) -> sq::Result<()> {
        let seq = frame.header.seq;
        if seq > self.next {
            self.producer.skip_to(seq)?;
            tally.gap(seq - self.next);
            self.advance(seq - self.next);
        }
        let known = (self.next - seq) as usize;
        match frame.body {
            Body::Messages { lens, data } if known < lens.len() => {
                let (old, new) = lens.split_at(known);
                let result = self.producer.enqueue_batch(&data[old.iter().sum()..], Some(new));
                let count = result.map_or_else(|(count, _)| count, |()| new.len());
                tally.pass(count, new[..count].iter().sum());
                self.advance(count as u64);
                result.map_err(|(_, error)| error)
            }
            // A message whose start was missed is left for the next frame to skip.
            Body::Part { total, offset, data } if known == 0 && offset <= self.partial.len() => {
                // A restarted sender repeats parts while its predecessor's last ones still come.
                let have = self.partial.len();
                self.partial.reserve_exact(total.saturating_sub(have));
                self.partial.extend(data.get(have - offset..).unwrap_or_default());
                if self.partial.len() == total {
                    self.producer.enqueue(&self.partial)?;
                    tally.pass(1, total);
                    self.advance(1);
                }
                Ok(())
            }
            _ => Ok(()),
        }
    }
}
