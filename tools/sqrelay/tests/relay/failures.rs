//! Killing each end, and making the source anew.

use crate::feed::{Check, Feed, ROOMY, TIGHT};
use crate::rig::{Rig, until};

#[test]
fn a_killed_sender_loses_nothing_that_the_source_still_has() {
    let rig = Rig::new();
    let mut feed = Feed::new(&rig, ROOMY);
    let (mut sender, _receiver) = (rig.send(""), rig.receive(""));
    let mut check = Check::new(&rig, "mirror");
    for _ in 0..4 {
        let mark = feed.sequence();
        feed.publish(50_000);
        until(|| check.reader.queue().sequence() > mark);
        drop(sender);
        feed.publish(1000);
        sender = rig.send("");
    }
    assert_eq!(check.finish(&feed), 0);
    assert!(!check.reader.queue().health().unwrap().replaced);
    sender.stop();
    assert_eq!(rig.drivers().len(), 1, "only the receiver's folder is left");
}

#[test]
fn a_lossless_sender_resumes_at_its_seat_however_it_ended() {
    let rig = Rig::new();
    let (mut feed, mut check) = (Feed::new(&rig, TIGHT), Check::seated(&rig, "mirror", TIGHT));
    let (mut sender, _receiver) = (rig.send("--lossless"), rig.receive(""));
    feed.await_seat();
    for signal in [libc::SIGKILL, libc::SIGTERM, libc::SIGKILL] {
        let mark = feed.sequence();
        until(|| {
            feed.offer(1024);
            check.drain() > mark + 10_000
        });
        // With the subscriber at rest, messages pile up in every buffer on the way.
        let mut turns = 0..100;
        until(|| !feed.offer(1025) && turns.next().is_none());
        sender.signal(signal);
        sender.exit();
        assert!(!feed.offer(1025), "the seat holds the producer");
        sender = rig.send("--lossless --from next");
    }
    assert_eq!(check.finish(&feed), 0);
}

#[test]
fn a_killed_receiver_goes_on_in_its_mirror_and_counts_what_it_missed() {
    let rig = Rig::new();
    let mut feed = Feed::new(&rig, ROOMY);
    let (_sender, mut receiver) = (rig.send(""), rig.receive(""));
    let mut check = Check::new(&rig, "mirror");
    for _ in 0..3 {
        let (mark, lost) = (feed.sequence(), check.reader.lost());
        feed.publish(40_000);
        until(|| check.reader.queue().sequence() > mark);
        drop(receiver);
        feed.publish(20_000);
        receiver = rig.receive("");
        // One window of 128 KiB holds fewer messages than this. The rest waited in the source.
        assert!(check.rejoin(&mut feed) - lost < 5000);
    }
    assert!(!check.reader.queue().health().unwrap().replaced);
}

#[test]
fn a_source_that_is_made_anew_replaces_the_mirror() {
    let rig = Rig::new();
    let mut feed = Feed::new(&rig, ROOMY);
    let (mut sender, _receiver) = (rig.send(""), rig.receive(""));
    let mut check = Check::new(&rig, "mirror");
    for (config, restart) in [(TIGHT, false), (TIGHT, true)] {
        feed.publish(500);
        if restart {
            check.finish(&feed);
            sender.signal(libc::SIGKILL);
        }
        std::fs::remove_file(rig.path("source")).unwrap();
        let old = std::mem::replace(&mut feed, Feed::new(&rig, config));
        feed.publish(7);
        if restart {
            sender = rig.send("");
        }
        until(|| check.reader.queue().health().unwrap().replaced);
        assert_eq!(check.finish(&old), 0);
        check = Check::new(&rig, "mirror");
        assert_eq!(check.reader.queue().geometry(), config);
        assert_eq!(check.finish(&feed), 0);
    }
}
