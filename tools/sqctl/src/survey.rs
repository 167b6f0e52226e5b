//! Looking at many objects again and again, with only read access.

use crate::explain::refusal;
use crate::{Result, about, names, place, seats};
use sq::{Cell, Config, Error, Health, Kind, Queue, Subscriber, WorkQueue};
use std::collections::{BTreeMap, BTreeSet};
use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::time::Instant;

enum Object {
    Queue(Queue),
    Cell(Cell),
    Work(WorkQueue),
}

/// What an object showed at one moment.
pub struct Sample {
    pub kind: &'static str,
    pub config: Config,
    pub producer_alive: bool,
    /// A queue's sequence or a cell's version.
    pub published: Option<u64>,
    /// How much that has grown in a second, since the last look.
    pub rate: Option<f64>,
    /// The messages in a work queue.
    pub waiting: Option<u64>,
    pub subscribers: Vec<Subscriber>,
}

/// An object that stays open between looks, since mapping a large one is slow.
struct Watched {
    object: Object,
    last: Option<(Instant, u64)>,
}

impl Watched {
    fn open(name: &OsStr) -> sq::Result<Self> {
        let (place, any) = (place(name), Config::default());
        let object = match place.kind()? {
            Kind::Queue => Object::Queue(Queue::open(place, &any)?),
            Kind::Cell => Object::Cell(Cell::open(place, &any)?),
            _ => Object::Work(WorkQueue::open_read_only(place, &any)?),
        };
        Ok(Self { object, last: None })
    }

    fn health(&self) -> sq::Result<Health> {
        match &self.object {
            Object::Queue(queue) => queue.health(),
            Object::Cell(cell) => cell.health(),
            Object::Work(queue) => queue.health(),
        }
    }

    fn sample(&mut self) -> sq::Result<Sample> {
        let (kind, config, published, waiting, subscribers) = match &self.object {
            Object::Queue(it) => {
                ("queue", it.geometry(), Some(it.sequence()), None, seats::sorted(it))
            }
            Object::Cell(it) => ("cell", it.geometry(), Some(it.version()), None, vec![]),
            Object::Work(it) => ("workq", it.geometry(), None, Some(it.size() as u64), vec![]),
        };
        let now = published.map(|count| (Instant::now(), count));
        let rate = std::mem::replace(&mut self.last, now).zip(now).map(|(before, now)| {
            now.1.saturating_sub(before.1) as f64 / (now.0 - before.0).as_secs_f64()
        });
        let producer_alive = self.health()?.producer_alive;
        Ok(Sample { kind, config, producer_alive, published, rate, waiting, subscribers })
    }
}

pub struct Survey<'a> {
    /// With none, it is of all that are in shared memory.
    chosen: &'a [OsString],
    open: BTreeMap<OsString, Watched>,
}

impl<'a> Survey<'a> {
    /// Fails if one of those `chosen` cannot be opened.
    pub fn new(chosen: &'a [OsString]) -> Result<Self> {
        let open = chosen.iter().map(|name| match Watched::open(name) {
            Ok(watched) => Ok((name.clone(), watched)),
            Err(error) => Err(refusal(&name.to_string_lossy())(error)),
        });
        Ok(Self { chosen, open: open.collect::<std::result::Result<_, _>>()? })
    }

    fn names(&self) -> Result<BTreeSet<OsString>> {
        if !self.chosen.is_empty() {
            return Ok(self.chosen.iter().cloned().collect());
        }
        let entries = std::fs::read_dir("/dev/shm").map_err(about("/dev/shm"))?;
        let ours = |name: &OsString| {
            !matches!(place(name).kind(), Err(Error::Magic | Error::NotFound | Error::Os(_)))
        };
        Ok(entries.filter_map(|entry| Some(entry.ok()?.file_name())).filter(ours).collect())
    }

    /// Each object's name as text, and what it shows now.
    pub fn look(&mut self) -> Result<Vec<(String, sq::Result<Sample>)>> {
        let (names, mut before) = (self.names()?, std::mem::take(&mut self.open));
        before.retain(|_, it| it.health().is_ok_and(|health| !health.removed && !health.replaced));
        let mut sample = |name: OsString| {
            let mut watched = before.remove(&name).map_or_else(|| Watched::open(&name), Ok)?;
            let sample = watched.sample();
            self.open.insert(name, watched);
            sample
        };
        Ok(names.into_iter().map(|name| (names::text(name.as_bytes()), sample(name))).collect())
    }
}
