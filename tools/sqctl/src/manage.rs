//! `create`, `ls`, `stat` and `rm`.

use crate::explain::{bad_name, reason, refusal};
use crate::{Create, Kind, MAX_CAPACITY, MAX_SLOT_SIZE, Result, about, place, seats, table, tell};
use clap::ValueEnum;
use serde_json::{Value, json};
use sq::{Access, Cell, CellWriter, Config, Error, Flags, Producer, Queue, WorkQueue};
use std::io::{Write, stdout};
use std::num::NonZero;
use std::time::{Duration, Instant};

const FLAGS: [(Flags, &str); 5] = [
    (Flags::FIXED_SIZE, "fixed-size"),
    (Flags::PACKED, "packed"),
    (Flags::ATOMIC_COPY, "atomic-copy"),
    (Flags::MULTI_PRODUCER, "multi-producer"),
    (Flags::WAKE, "wake"),
];

pub fn create(args: &Create) -> Result {
    let chosen = [args.fixed_size, args.packed, args.atomic_copy, args.multi_producer, args.wake];
    let flags = FLAGS
        .iter()
        .zip(chosen)
        .filter(|(_, set)| *set)
        .fold(Flags::NONE, |all, (flag, _)| all | flag.0);
    let capacity = args.capacity.unwrap_or(if matches!(args.kind, Kind::Cell) { 1 } else { 4096 });
    let config = Config::new(args.slot_size, capacity)
        .with_flags(flags)
        .with_mode(args.mode)
        .with_subscribers(args.subscribers)
        .with_arena_size(args.arena_size)
        .with_type_tag(args.type_tag);
    let place = place(&args.name);
    let created = match args.kind {
        Kind::Queue => Producer::open(place, Access::Create, &config).map(drop),
        Kind::Cell => CellWriter::open(place, Access::Create, &config).map(drop),
        Kind::Workq => WorkQueue::open(place, Access::Create, &config).map(drop),
    };
    Ok(created.map_err(|error| about(&args.name)(not_created(args, &config, error)))?)
}

fn not_created(args: &Create, config: &Config, error: Error) -> String {
    let (&Config { slot_size, capacity, arena_size, .. }, cell) =
        (config, matches!(args.kind, Kind::Cell));
    let range =
        |flag, value, max| format!("{flag} {value} is out of range: it must be from 1 to {max}");
    match error {
        Error::Range if !(1..=MAX_SLOT_SIZE).contains(&slot_size) => {
            range("--slot-size", slot_size, MAX_SLOT_SIZE)
        }
        Error::Unsupported if !matches!(args.kind, Kind::Queue) => {
            let flag = if arena_size > 0 { "--arena-size" } else { "--subscribers" };
            format!("{flag} needs --kind queue: a cell or a workq cannot have it")
        }
        Error::Unsupported => format!(
            "--arena-size is for one producer's messages of mixed sizes: leave out it or {}",
            if args.fixed_size { "--fixed-size" } else { "--multi-producer" }
        ),
        Error::Range if (1..2 * slot_size).contains(&arena_size) => format!(
            "--arena-size {arena_size} is too small: it must be at least {}, twice --slot-size",
            2 * slot_size
        ),
        Error::NoSpace | Error::NoMemory if arena_size > 0 => format!(
            "{error}: --arena-size {arena_size} and --capacity {capacity} need {} bytes",
            Queue::footprint(config).unwrap_or(arena_size)
        ),
        Error::Range if cell => format!("--capacity {capacity} is out of range: a cell's is 1"),
        Error::Range => range("--capacity", capacity, MAX_CAPACITY),
        Error::Invalid if cell && args.wake && bad_name(&args.name).is_none() => {
            "invalid flag --wake: it needs --kind queue or workq, not cell".into()
        }
        Error::NoSpace | Error::NoMemory => format!(
            "{error}: --slot-size {slot_size} and --capacity {capacity} need over {} bytes",
            slot_size * capacity.max(1)
        ),
        Error::Exists => match describe(&args.name, None) {
            Ok(found) => format!("{error}, with {}", differences(&found, args.kind, config)),
            Err(other) => format!("{error} ({})", reason(&args.name, other)),
        },
        _ => reason(&args.name, error),
    }
}

/// How the object that was `found` differs from the one that `config` would have made.
fn differences(found: &Value, kind: Kind, config: &Config) -> String {
    let (capacity, flags) = match kind {
        Kind::Queue => (config.capacity.next_power_of_two(), flag_names(config.flags)),
        Kind::Workq => (config.capacity, flag_names(config.flags | Flags::MULTI_PRODUCER)),
        Kind::Cell => {
            let mut flags = flag_names(config.flags);
            flags.retain(|flag| !matches!(*flag, "fixed-size" | "packed"));
            (1, flags)
        }
    };
    let wanted = json!({
        "kind": kind.to_possible_value().map(|kind| kind.get_name().to_owned()),
        "slot_size": config.slot_size, "capacity": capacity, "flags": flags,
        "type_tag": config.type_tag,
        "arena_size": NonZero::new(config.arena_size.next_multiple_of(64)),
        "seats": NonZero::new(config.subscribers),
    });
    let show = |value: &Value| {
        if value.is_null() || *value == json!([]) { "none".into() } else { plain(value) }
    };
    let mut all = Vec::new();
    for (key, value) in wanted.as_object().into_iter().flatten() {
        let asked = match key.as_str() {
            _ if found[key] == *value => continue,
            "capacity" => config.capacity.to_string(),
            _ => show(value),
        };
        all.push(format!("{} {} (asked for {asked})", key.replace('_', " "), show(&found[key])));
    }
    if all.is_empty() { "the same geometry".into() } else { all.join("; ") }
}

fn flag_names(flags: Flags) -> Vec<&'static str> {
    FLAGS.iter().filter(|flag| flags.contains(flag.0)).map(|flag| flag.1).collect()
}

/// All that can be said of an object. With a `window`, that includes its rate over that time.
fn describe(name: &str, window: Option<Duration>) -> sq::Result<Value> {
    let counted = |key: &str, count: &dyn Fn() -> u64| {
        let (start, before) = (Instant::now(), count());
        let Some(window) = window else { return json!({ key: before }) };
        std::thread::sleep(window);
        let after = count();
        json!({ key: after, "rate": (after.saturating_sub(before) as f64 / start.elapsed().as_secs_f64()) as u64 })
    };
    let (place, any) = (place(name), Config::default());
    let (kind, config, state, health) = match place.kind()? {
        sq::Kind::Queue => {
            let queue = Queue::open(place, &any)?;
            let (config, mut state) = (queue.geometry(), counted("sequence", &|| queue.sequence()));
            if config.arena_size > 0 {
                state["arena_size"] = config.arena_size.into();
            }
            if config.subscribers > 0 {
                state["seats"] = config.subscribers.into();
                state["subscribers"] = seats::sorted(&queue).iter().map(seats::describe).collect();
            }
            ("queue", config, state, queue.health()?)
        }
        sq::Kind::Cell => {
            let cell = Cell::open(place, &any)?;
            ("cell", cell.geometry(), counted("version", &|| cell.version()), cell.health()?)
        }
        _ => {
            let queue = WorkQueue::open_read_only(place, &any)?;
            let state = json!({ "size": queue.size(), "current_capacity": queue.capacity() });
            ("workq", queue.geometry(), state, queue.health()?)
        }
    };
    let flags = flag_names(config.flags);
    let common = json!({
        "name": name, "kind": kind, "slot_size": config.slot_size, "capacity": config.capacity,
        "flags": flags, "type_tag": config.type_tag, "producer_alive": health.producer_alive,
    });
    Ok([common, state].iter().filter_map(Value::as_object).flat_map(Clone::clone).collect())
}

fn plain(value: &Value) -> String {
    match value {
        Value::String(text) => text.escape_debug().to_string(),
        Value::Array(items) if !items.is_empty() => {
            items.iter().map(plain).collect::<Vec<_>>().join(", ")
        }
        Value::Array(_) | Value::Null => "-".into(),
        Value::Bool(truth) => if *truth { "yes" } else { "no" }.into(),
        other => other.to_string(),
    }
}

pub fn stat(name: &str, json: bool) -> Result {
    let facts = describe(name, Some(Duration::from_millis(200))).map_err(refusal(name))?;
    if json {
        return Ok(writeln!(stdout(), "{facts}")?);
    }
    for (key, value) in facts.as_object().into_iter().flatten() {
        let unit = if key == "rate" { " a second" } else { "" };
        let text = match value.as_array() {
            Some(subscribers) if key == "subscribers" => subscribers.len().to_string(),
            _ => plain(value),
        };
        writeln!(stdout(), "{:17}{text}{unit}", key.replace('_', " "))?;
    }
    if let Some(subscribers) = facts["subscribers"].as_array().filter(|all| !all.is_empty()) {
        let heads = ["SUBSCRIBER", "FLAGS", "PID", "ALIVE", "POSITION", "LAG", "LOST", ""];
        let rows: Vec<_> = subscribers.iter().map(subscriber_row).collect();
        writeln!(stdout(), "\n{}", table::lines(heads, 2..7, &rows).join("\n"))?;
    }
    Ok(())
}

fn subscriber_row(facts: &Value) -> [String; 8] {
    let [flags, pid, alive, position, lag, lost] =
        ["flags", "pid", "alive", "position", "lag", "lost"].map(|key| plain(&facts[key]));
    // It is escaped already.
    let name = facts["name"].as_str().unwrap_or_default().into();
    let mark = if facts["holding"] == true { seats::HOLDING } else { "" };
    [name, flags, pid, alive, position, lag, lost, mark.into()]
}

pub fn list(json: bool) -> Result {
    let entries = std::fs::read_dir("/dev/shm").map_err(about("/dev/shm"))?;
    let mut names: Vec<_> =
        entries.filter_map(|entry| entry.ok()?.file_name().into_string().ok()).collect();
    names.sort();
    let ours = |name: &String| match describe(name, None) {
        // Not ours, gone by now, or not readable, which leaves no way to tell.
        Err(_)
            if matches!(place(name).kind(), Err(Error::Magic | Error::NotFound | Error::Os(_))) =>
        {
            None
        }
        facts => Some(
            facts.unwrap_or_else(|error| json!({ "name": name, "error": reason(name, error) })),
        ),
    };
    let objects: Vec<_> = names.iter().filter_map(ours).collect();
    if json {
        return Ok(writeln!(stdout(), "{}", Value::from(objects))?);
    }
    let width =
        objects.iter().map(|facts| plain(&facts["name"]).chars().count()).fold(4, usize::max);
    let row = |[name, kind, size, capacity, alive]: [String; 5]| {
        writeln!(stdout(), "{name:width$}  {kind:5}  {size:>9}  {capacity:>10}  {alive}")
    };
    row(["NAME", "KIND", "SLOT SIZE", "CAPACITY", "PRODUCER ALIVE"].map(String::from))?;
    for facts in &objects {
        match facts["error"].as_str() {
            Some(error) => writeln!(stdout(), "{:width$}  {error}", plain(&facts["name"]))?,
            None => row(["name", "kind", "slot_size", "capacity", "producer_alive"]
                .map(|key| plain(&facts[key])))?,
        }
    }
    Ok(())
}

/// A segment that is damaged, or of a newer format, is still libsq's, and is removed.
pub fn remove(names: &[String]) -> Result {
    let remove = |name: &String| match place(name).kind() {
        Ok(_) | Err(Error::Version | Error::Kind | Error::Truncated) => place(name).unlink(),
        Err(error) => Err(error),
    };
    let mut errors: Vec<_> =
        names.iter().filter_map(|name| remove(name).map_err(refusal(name)).err()).collect();
    let last = errors.pop();
    errors.iter().for_each(tell);
    last.map_or(Ok(()), |error| Err(error.into()))
}
