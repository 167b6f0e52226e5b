//! What a mirror does with the queue that it finds, and with frames that it cannot use.

use crate::{contents, frame, open};
use sq::{Access, Config, Error, Flags, Place, Producer, Start};
use sqrelay::frame::Body;
use sqrelay::mirror::{Mirror, Outcome};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use tempfile::TempDir;

const SMALL: Config = Config::new(8, 4).with_subscribers(1);
const ONE: Body<'_> = Body::Messages { lens: &[1], data: b"a" };

fn place() -> (TempDir, PathBuf) {
    let dir = tempfile::tempdir().unwrap();
    let path = dir.path().join("mirror");
    (dir, path)
}

fn mirror(path: &Path) -> Mirror {
    Mirror::open(path, 0o640, 1 << 20).unwrap()
}

fn refusal(path: &Path) -> String {
    format!("{:#}", Mirror::open(path, 0o600, 1 << 20).err().unwrap())
}

#[test]
fn a_restarted_receiver_keeps_its_source_and_replaces_another() {
    let (_dir, path) = place();
    mirror(&path).apply(&frame(1, SMALL, 0, ONE)).unwrap();
    assert_eq!(path.metadata().unwrap().permissions().mode() & 0o777, 0o640);
    let queue = open(&path);
    let overlap = Body::Messages { lens: &[1, 2], data: b"abc" };
    mirror(&path).apply(&frame(1, SMALL, 0, overlap)).unwrap();
    assert_eq!(contents(&path), [(0, b"a".into()), (1, b"bc".into())]);
    assert!(!queue.health().unwrap().replaced);

    mirror(&path).apply(&frame(2, SMALL, 0, ONE)).unwrap();
    assert!(queue.health().unwrap().replaced);
    assert_eq!(contents(&path), [(0, b"a".into())]);
}

#[test]
fn a_receiver_killed_just_before_the_rename_still_knows_the_old_mirror() {
    let (dir, path) = place();
    let mut first = mirror(&path);
    first.apply(&frame(1, SMALL, 0, ONE)).unwrap();
    let (before, kept) = (first.place(), dir.path().join("kept"));
    std::fs::hard_link(&path, &kept).unwrap();
    first.apply(&frame(2, SMALL, 0, ONE)).unwrap();
    drop(first);
    std::fs::rename(&path, dir.path().join("mirror.sqrelay-new")).unwrap();
    std::fs::rename(&kept, &path).unwrap();

    let mut second = mirror(&path);
    assert_eq!(second.place(), before);
    assert_eq!(second.apply(&frame(2, SMALL, 0, ONE)).unwrap(), Outcome::Done);
}

#[test]
fn what_is_no_mirror_is_left_alone() {
    let (_dir, path) = place();
    let mut first = mirror(&path);
    first.apply(&frame(1, SMALL, 0, ONE)).unwrap();
    assert!(refusal(&path).contains("another sqrelay"));
    drop(first);

    // On most disks this queue gets the inode number of the mirror.
    std::fs::remove_file(&path).unwrap();
    Producer::open(Place::file(&path), Access::Create, &SMALL).unwrap().enqueue(b"mine").unwrap();
    assert!(refusal(&path).contains("is no mirror"));
    assert_eq!(contents(&path), [(0, b"mine".into())]);

    std::fs::write(&path, "a letter").unwrap();
    assert!(refusal(&path).contains("not a libsq segment"));
    assert_eq!(std::fs::read(&path).unwrap(), b"a letter");
}

#[test]
fn a_removed_mirror_is_made_again() {
    let (_dir, path) = place();
    let mut mirror = mirror(&path);
    mirror.apply(&frame(1, SMALL, 0, ONE)).unwrap();
    std::fs::remove_file(&path).unwrap();
    mirror.check_name().unwrap();
    mirror.apply(&frame(1, SMALL, 1, ONE)).unwrap();
    assert_eq!(contents(&path), [(1, b"a".into())]);
}

#[test]
fn a_huge_or_changed_geometry_changes_nothing() {
    let (_dir, path) = place();
    let mut mirror = mirror(&path);
    mirror.apply(&frame(1, SMALL, 0, ONE)).unwrap();
    for (source, geometry, reason) in [
        (2, Config::new(16 << 20, 1 << 30), "--max-memory"),
        (2, SMALL.with_subscribers(2000), "impossible"),
        (1, Config::new(16 << 20, 4), "not its source's"),
    ] {
        let outcome = mirror.apply(&frame(source, geometry, 1, ONE)).unwrap();
        assert!(matches!(&outcome, Outcome::Refused(why) if why.contains(reason)), "{outcome:?}");
    }
    assert_eq!(contents(&path), [(0, b"a".into())]);
}

#[test]
fn a_message_with_a_part_missing_is_lost_whole() {
    let (_dir, path) = place();
    let mut mirror = mirror(&path);
    for (seq, offset) in [(0, 0), (1, 2), (1, 4), (2, 0), (2, 4)] {
        mirror.apply(&frame(1, SMALL, seq, Body::Part { total: 6, offset, data: b"xx" })).unwrap();
    }
    mirror.apply(&frame(1, SMALL, 3, ONE)).unwrap();
    assert_eq!(contents(&path), [(3, b"a".into())]);
}

#[test]
fn a_lossless_subscriber_gets_all_on_both_sides_of_a_long_gap() {
    let (_dir, path) = place();
    drop(Producer::open(Place::file(&path), Access::Create, &SMALL).unwrap());
    let mut reader = open(&path).subscribe("risk", Start::Next, Flags::LOSSLESS).unwrap();
    let mut mirror = mirror(&path);
    let six = Body::Messages { lens: &[1; 6], data: b"abcdef" };
    let (mut got, mut buf, mut full) = (Vec::new(), [0; 8], 0);
    for seq in [0, 1000] {
        for _ in 0..5 {
            let outcome = mirror.apply(&frame(1, SMALL, seq, six)).unwrap();
            full += u32::from(outcome == Outcome::Full);
            match reader.read_next(&mut buf) {
                Err(Error::Empty) => {}
                read => got.push((read.unwrap().seq, buf[0])),
            }
        }
        while let Ok(message) = reader.read_next(&mut buf) {
            got.push((message.seq, buf[0]));
        }
    }
    let expected: Vec<_> = [0, 1000].into_iter().flat_map(|seq| (seq..).zip(*b"abcdef")).collect();
    assert_eq!((got, reader.lost()), (expected, 994));
    assert!(full > 0);
}

#[test]
fn a_successor_that_starts_a_message_again_does_not_undo_its_parts() {
    let (_dir, path) = place();
    let mut mirror = mirror(&path);
    for range in [0..2, 2..4, 0..1, 4..6, 1..7, 6..8] {
        let part = Body::Part { total: 8, offset: range.start, data: &b"abcdefgh"[range] };
        mirror.apply(&frame(1, SMALL, 0, part)).unwrap();
    }
    for range in [0..2, 2..4, 0..1, 4..6] {
        let part = Body::Part { total: 6, offset: range.start, data: &b"uvwxyz"[range] };
        mirror.apply(&frame(1, SMALL, 1, part)).unwrap();
    }
    assert_eq!(contents(&path), [(0, b"abcdefgh".into()), (1, b"uvwxyz".into())]);
}

#[test]
fn a_removed_record_is_made_again() {
    for names in [&["mirror.sqrelay"][..], &["mirror", "mirror.sqrelay"]] {
        let (dir, path) = place();
        let mut first = mirror(&path);
        first.apply(&frame(1, SMALL, 0, ONE)).unwrap();
        names.iter().for_each(|name| std::fs::remove_file(dir.path().join(name)).unwrap());
        first.check_name().unwrap();
        first.apply(&frame(1, SMALL, 1, ONE)).unwrap();
        assert!(refusal(&path).contains("another sqrelay"));
        let before = first.place();
        drop(first);
        assert_eq!(mirror(&path).place(), before);
    }
}

#[test]
fn a_receiver_that_made_no_mirror_leaves_no_file() {
    let (dir, path) = place();
    drop(mirror(&path));
    assert_eq!(dir.path().read_dir().unwrap().count(), 0);
    std::fs::write(&path, "a letter").unwrap();
    refusal(&path);
    assert_eq!(dir.path().read_dir().unwrap().count(), 1);
}
