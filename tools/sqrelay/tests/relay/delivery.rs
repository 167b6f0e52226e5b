//! What arrives while both ends run.

use crate::feed::{Check, Feed, ROOMY, TIGHT, await_queue};
use crate::rig::{Rig, address, eventually, until};
use sq::{Config, Flags, Start};
use std::time::Duration;

#[test]
fn one_percent_loss_is_repaired_byte_for_byte() {
    let rig = Rig::new();
    let mut command = rig.command(&format!("receive {} ./mirror", rig.channel));
    command.env("AERON_UDP_CHANNEL_INCOMING_INTERCEPTORS", "loss");
    command.env(
        "AERON_UDP_CHANNEL_TRANSPORT_BINDINGS_LOSS_ARGS",
        "rate=0.01|recv-msg-mask=0xF|seed=1",
    );
    let receiver = rig.spawn(&mut command);
    receiver.says("listening");
    let loss_report = rig.drivers()[0].join("aeron/loss-report.dat");
    let mut feed = Feed::new(&rig, ROOMY);
    let _sender = rig.send("");
    feed.publish(250_000);
    assert_eq!(Check::new(&rig, "mirror").finish(&feed), 0);
    // The driver's report starts with how often it has seen a datagram missing.
    assert_ne!(std::fs::read(loss_report).unwrap()[..8], [0; 8]);
}

#[test]
fn a_sender_may_start_before_its_source_and_its_receiver() {
    let rig = Rig::new();
    let sender = rig.send("--from next --report 1");
    sender.says("waiting for");
    let shape = ROOMY.with_type_tag(7).with_subscribers(3);
    let mut feed = Feed::new(&rig, shape.with_flags(Flags::WAKE | Flags::MULTI_PRODUCER));
    feed.publish(100);
    sender.says("lag 100, total 0");
    let receiver = rig.receive("--report 1");
    let mut check = Check::new(&rig, "mirror");
    assert_eq!(check.finish(&feed), 0);
    assert_eq!(check.reader.queue().geometry(), shape.with_flags(Flags::WAKE));

    // A message on its own does not wait for others.
    feed.publish(1);
    assert_eq!(check.finish(&feed), 0);
    for relay in [sender, receiver] {
        relay.says("sqrelay: connected");
        relay.says("lag 0, total 101, lost 0");
        relay.stop();
    }
    assert!(rig.drivers().is_empty());
}

#[test]
fn from_next_and_gaps_in_the_source_keep_their_numbers() {
    let rig = Rig::new();
    let mut feed = Feed::new(&rig, ROOMY);
    feed.publish(10);
    let (sender, receiver) = (rig.send("--from next"), rig.receive(""));
    sender.says("from message 10");
    let mut check = Check::new(&rig, "mirror");
    feed.publish(5);
    assert_eq!(check.finish(&feed), 10);
    feed.0.skip_to(1 << 33).unwrap();
    feed.publish(5);
    assert_eq!(check.finish(&feed), (1 << 33) - 5);
    receiver.says("gap: lost");
}

#[test]
fn the_longest_message_is_split_and_joined() {
    const LONGEST: usize = 16 << 20;
    let rig = Rig::new();
    let mut feed = Feed::new(&rig, Config::new(LONGEST, 16).with_arena_size(3 * LONGEST));
    let messages = [LONGEST, 0, 1310, 1311, 100_000, 1].map(|len| {
        let mut message = vec![0; len];
        fastrand::Rng::with_seed(len as u64).fill(&mut message);
        feed.0.enqueue(&message).unwrap();
        message
    });
    let _relays = (rig.send(""), rig.receive(""));
    let mirror = await_queue(&rig, "mirror");
    assert_eq!(mirror.geometry(), feed.0.queue().geometry());
    let (mut reader, mut buf) = (mirror.reader(Start::Oldest).unwrap(), vec![0; LONGEST]);
    for message in messages {
        let read = eventually(|| reader.read_next(&mut buf).ok());
        assert!(read.lost == 0 && buf[..read.len] == message);
    }
}

#[test]
fn a_stopped_receiver_never_stalls_the_source() {
    let rig = Rig::new();
    let mut feed = Feed::new(&rig, TIGHT);
    let (_sender, receiver) = (rig.send(""), rig.receive(""));
    let mut check = Check::new(&rig, "mirror");
    receiver.signal(libc::SIGSTOP);
    feed.publish(500_000);
    receiver.signal(libc::SIGCONT);
    assert!(check.finish(&feed) > 0);
}

#[test]
fn lossless_carries_back_pressure_from_the_mirror_to_the_producer() {
    const TOTAL: u64 = 100_000;
    let rig = Rig::new();
    let (mut feed, mut check) = (Feed::new(&rig, TIGHT), Check::seated(&rig, "mirror", TIGHT));
    let _relays = (rig.send("--lossless"), rig.receive(""));
    feed.await_seat();
    until(|| !feed.offer(TOTAL) && check.reader.lag() == 1024);
    // However long the subscriber waits, the producer gets no further than the buffers between.
    for _ in 0..200 {
        feed.offer(1024);
        std::thread::sleep(Duration::from_millis(2));
    }
    assert!(feed.sequence() < 20_000, "{}", feed.sequence());
    until(|| {
        feed.offer(TOTAL - feed.sequence());
        check.drain() == TOTAL
    });
    assert_eq!(check.finish(&feed), 0);
}

#[test]
fn one_sender_serves_many_destinations() {
    let (rig, [a, b, c, d, control]) = (Rig::new(), std::array::from_fn(|_| address()));
    let mut feed = Feed::new(&rig, ROOMY);
    feed.publish(20_000);
    let both = "fc=min,g:/2";
    let _relays = [
        format!(
            "send ./source aeron:udp?control-mode=manual|{both} --destination {a} --destination {b}"
        ),
        format!("receive {a} ./a"),
        format!("receive {b} ./b"),
        format!("send ./source aeron:udp?control={control}|control-mode=dynamic|{both}"),
        format!("receive aeron:udp?endpoint={c}|control={control} ./c"),
        format!("receive aeron:udp?endpoint={d}|control={control} ./d"),
    ]
    .map(|words| rig.run(&words));
    for name in ["a", "b", "c", "d"] {
        assert_eq!(Check::new(&rig, name).finish(&feed), 0);
    }
}
