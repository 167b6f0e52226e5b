//! `top`, `metrics`, and names that other processes chose.

mod common;

use common::{Name, lines};
use openmetrics_parser::{PrometheusValue, prometheus::parse_prometheus};
use sq::{Access, Config, Flags, Place, Producer, Start};
use std::collections::BTreeSet;
use std::ffi::OsStr;
use std::io::{BufRead, BufReader};
use std::os::unix::ffi::OsStrExt;

/// The values of the label `key` in a metric, each with its sample, as the parser finds them.
fn samples(text: &str, metric: &str, key: &str) -> Vec<(String, f64)> {
    let parsed = parse_prometheus(text).unwrap();
    let sample = |sample: &openmetrics_parser::Sample<PrometheusValue>| {
        let value = match &sample.value {
            PrometheusValue::Gauge(value) => value.as_f64(),
            PrometheusValue::Counter(counter) => counter.value.as_f64(),
            other => panic!("{metric} is {other:?}"),
        };
        (sample.get_labelset().unwrap().get_label_value(key).unwrap().to_owned(), value)
    };
    parsed.families[metric].iter_samples().map(sample).collect()
}

/// A queue of 4 slots and 6 messages, which `slow` holds.
fn held(test: &str) -> Name {
    let (name, slow) = (Name::new(test), "tail @ --as slow --durable --lossless");
    name.ok("create @ --subscribers 1 --capacity 4", b"");
    name.ok("pub @", lines(0..2).as_bytes());
    name.ok(slow, b"");
    name.ok("pub @", lines(2..6).as_bytes());
    name
}

#[test]
fn metrics_parse_and_have_the_queue_s_numbers() {
    let (name, work) = (held("metrics"), Name::new("metrics-work"));
    work.ok("create @ --kind workq", b"");
    work.ok("pub @", b"job\n");
    let text = name.text(&format!("metrics @ @ {}", work.0));
    assert_eq!(samples(&text, "sq_published_total", "queue"), [(name.0.clone(), 6.0)]);
    assert_eq!(samples(&text, "sq_waiting_messages", "kind"), [("workq".into(), 1.0)]);
    for (metric, value) in [
        ("position", 2.0),
        ("lag_messages", 4.0),
        ("lost_total", 0.0),
        ("holding", 1.0),
        ("alive", 0.0),
    ] {
        let found = samples(&text, &format!("sq_subscriber_{metric}"), "subscriber");
        assert_eq!(found, [("slow".into(), value)], "{metric}");
    }
    name.fails("metrics @ sqctl-test-missing", b"", "no such name");
}

#[test]
fn any_name_stays_text_and_stays_distinct() {
    let odd: [&[u8]; 10] = [
        b"\xff",
        b"\xfe",
        br"\xff",
        "\u{fffd}".as_bytes(),
        b"a\nb",
        br"a\nb",
        b"\x1b[2J",
        b"\"} 1,x=\"",
        b"a",
        b"a ",
    ];
    let name = Name::new("names");
    name.ok("create @ --subscribers 10", b"");
    for subscriber in odd {
        name.queue().subscribe(subscriber, Start::Next, Flags::DURABLE).unwrap();
    }
    for words in ["stat @", "stat @ --json", "top @ -n 1 -d 0.001", "metrics @"] {
        assert!(name.ok(words, b"").iter().all(|byte| matches!(byte, b'\n' | b' '..=b'~')));
    }
    let labels = samples(&name.text("metrics @"), "sq_subscriber_alive", "subscriber");
    assert_eq!(BTreeSet::from_iter(labels.iter().map(|label| &label.0)).len(), odd.len());
    for seat in name.json("stat @ --json")["subscribers"].as_array().unwrap() {
        let mut command = name.command("unsubscribe @");
        assert!(command.arg(seat["name"].as_str().unwrap()).status().unwrap().success());
    }
    assert_eq!(name.queue().subscribers().count(), 0);

    let queues = [0xfe, 0xff].map(|byte| [name.0.as_bytes(), &[byte]].concat());
    let places = [0, 1].map(|index| Place::shm(OsStr::from_bytes(&queues[index])));
    for place in places {
        Producer::open(place, Access::Create, &Config::new(8, 1)).unwrap();
    }
    let text = name.text("metrics");
    places.iter().for_each(|place| place.unlink().unwrap());
    for end in ["fe", "ff"] {
        assert!(text.contains(&format!("sq_up{{queue=\"{}\\\\x{end}\"}} 1\n", name.0)), "{text}");
    }
}

#[test]
fn top_appends_views_to_a_pipe_and_redraws_a_terminal() {
    let name = held("top");
    let text = name.text("top @ -n 2 -d 0.001");
    let rows = text.lines().map(|line| line.split_whitespace().collect::<Vec<_>>().join(" "));
    let view = [
        "NAME KIND ALIVE SEQUENCE RATE/S LAG LOST",
        &format!("{} queue no 6 0 4 -", name.0),
        "slow lossless,durable no 2 - 4 0 <- holds the producer",
        "",
    ];
    assert_eq!(rows.collect::<Vec<_>>(), view.repeat(2));
    assert!(name.text("top -n 1 -d 0.001").contains(&name.0));
    name.fails("top -d 0", b"", "from 0.001");

    let [screen, terminal] = common::terminal();
    assert!(name.command("top @ -n 1 -d 0.001").stdout(terminal).status().unwrap().success());
    assert!(
        BufReader::new(screen).lines().next().unwrap().unwrap().starts_with("\x1b[H\x1b[JNAME")
    );
}

#[test]
fn top_shows_a_rate_and_a_removal_and_ends_with_its_pipe() {
    let name = Name::new("rate");
    name.ok("create @", b"");
    let mut top = name.start("top @ -d 0.005 -n 5000");
    let mut rows = BufReader::new(top.child().stdout.take().unwrap()).lines().map(Result::unwrap);
    rows.next().unwrap();
    name.ok("pub @", lines(0..1000).as_bytes());
    let rate = |row: String| row.split_whitespace().nth(4)?.parse::<u64>().ok();
    assert!(rows.any(|row| rate(row) > Some(0)));
    name.ok("rm @", b"");
    assert!(rows.any(|row| row.ends_with("no such name or path")));
    drop(rows);
    assert!(top.finish().status.success());
}
