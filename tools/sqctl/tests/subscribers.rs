//! Seats and the arena from the shell.

mod common;

use common::{Name, Running, limit_files, lines, until};
use serde_json::json;
use sq::{Flags, Start};
use std::fs::File;
use std::io::Read;
use std::os::unix::process::{CommandExt, ExitStatusExt};

const LOGGER: &str = "tail @ --as logger --lossless --durable";

/// A queue in which the logger has a seat at message 0.
fn with_logger(test: &str, geometry: &str) -> Name {
    let name = Name::new(test);
    name.ok(&format!("create @ --subscribers 2 {geometry}"), b"");
    assert_eq!(name.text(LOGGER), "");
    name
}

#[test]
fn create_explains_the_rules_of_seats_and_arenas() {
    let name = Name::new("rules");
    for (flags, complaint) in [
        ("--subscribers 1025", "from 0 to 1024"),
        ("--arena-size -1", "from 0 to 70368744177664"),
        ("--subscribers 1 --kind cell", "--subscribers needs --kind queue"),
        ("--arena-size 4096 --kind workq", "--arena-size needs --kind queue"),
        ("--arena-size 479", "479 is too small: it must be at least 480, twice --slot-size"),
        ("--arena-size 480 --fixed-size", "leave out it or --fixed-size"),
        ("--arena-size 480 --multi-producer", "leave out it or --multi-producer"),
        ("--arena-size 480 --capacity 0", "--capacity 0 is out of range"),
        ("--arena-size 70368744177664", "--arena-size 70368744177664 and --capacity 4096 need"),
    ] {
        name.fails(&format!("create @ {flags}"), b"", complaint);
    }
    name.ok("create @ --arena-size 480 --subscribers 3", b"");
    name.fails("create @ --arena-size 480 --subscribers 3", b"", "the same geometry");
    name.fails("create @", b"", "arena size 512 (asked for none); seats 3 (asked for none)");
    let input = format!("short\n{}\n", "long".repeat(60));
    name.ok("pub @", input.as_bytes());
    assert_eq!(name.text("tail @"), input);
}

#[test]
fn each_refusal_of_a_seat_says_what_to_do() {
    let name = with_logger("refusals", "--capacity 4");
    let _risk = name.queue().subscribe("risk", Start::Next, Flags::NONE).unwrap();
    let in_use = format!("subscriber risk is in use by process {}", std::process::id());
    let before = name.json("stat @ --json");
    for (words, complaint) in [
        ("tail @ --as third", "every seat of the queue is taken (2 in all)"),
        ("tail @ --as risk", &format!("{in_use}: choose another name")),
        ("unsubscribe @ risk", &format!("{in_use}: stop it first")),
        ("tail @ --as logger", "has --lossless --durable, and this asks for no flags"),
        ("unsubscribe @ nobody", "no subscriber is called nobody"),
        ("tail @ --as ", "1 to 63 bytes, and this has 0"),
        (&format!("unsubscribe @ {}", "n".repeat(64)), "1 to 63 bytes, and this has 64"),
        (r"tail @ --as a\b", "write a backslash as"),
        (r"tail @ --as a\x00", "cannot hold a NUL"),
        ("tail @ --durable", "--as <SUBSCRIBER>"),
    ] {
        name.fails(words, b"", complaint);
    }
    assert_eq!(name.json("stat @ --json"), before);
    let _producer = name.producer();
    name.fails("pub @", b"", "another producer has it open");

    let plain = Name::new("seatless");
    plain.ok("create @", b"");
    for words in ["tail @ --as a", "unsubscribe @ a"] {
        plain.fails(words, b"", "no seats: create it with --subscribers");
    }
}

#[test]
fn a_user_who_may_only_read_can_look_but_not_subscribe() {
    let name = with_logger("mode", "--capacity 4");
    let read_only = std::os::unix::fs::PermissionsExt::from_mode(0o444);
    std::fs::set_permissions(format!("/dev/shm/{}", name.0), read_only).unwrap();
    for (words, allowed) in [
        ("stat @", true),
        ("metrics @", true),
        (LOGGER, false),
        ("unsubscribe @ logger", false),
        ("pub @", false),
    ] {
        let mut command = name.command(words);
        // SAFETY: a system call may be made between `fork` and `exec`. It takes from root the right
        // to ignore modes, and fails for other users, who never had it.
        unsafe {
            command.pre_exec(|| {
                const CAP_DAC_OVERRIDE: libc::c_ulong = 1;
                libc::prctl(libc::PR_CAPBSET_DROP, CAP_DAC_OVERRIDE);
                Ok(())
            })
        };
        let output = command.output().unwrap();
        let errors = String::from_utf8(output.stderr).unwrap();
        assert_eq!(output.status.success(), allowed, "{words}: {errors}");
        assert_eq!(errors.contains("needs write permission"), !allowed, "{words}: {errors}");
    }
}

#[test]
fn pub_waits_for_a_lossless_subscriber() {
    for geometry in ["--capacity 1", "--capacity 4 --wake", "--capacity 4 --multi-producer"] {
        let name = with_logger("waits", geometry);
        let publisher = name.start("pub @").fed(lines(0..50).as_bytes());
        assert_eq!(name.text(&format!("{LOGGER} -f -n 50")), lines(0..50));
        assert!(publisher.finish().status.success());
    }
}

#[test]
fn stat_marks_who_holds_pub_until_ctrl_c_or_unsubscribe() {
    let name = with_logger("held", "--capacity 4");
    let _idle = name.queue().subscribe("idle", Start::Next, Flags::NONE).unwrap();
    let publisher = name.start("pub @").fed(lines(0..9).as_bytes());
    until(|| name.queue().sequence() == 4);
    let logger = &name.json("stat @ --json")["subscribers"][1];
    let seen =
        ["name", "flags", "alive", "position", "lag", "lost", "holding"].map(|key| &logger[key]);
    assert_eq!(json!(seen), json!(["logger", ["lossless", "durable"], false, 0, 4, 0, true]));
    let text = name.text("stat @");
    let marked: Vec<_> = text.lines().filter(|line| line.ends_with("holds the producer")).collect();
    assert!(marked.len() == 1 && marked[0].starts_with("logger "), "{text}");
    assert_eq!(publisher.end_with(libc::SIGINT).status.signal(), Some(libc::SIGINT));

    let publisher = name.start("pub @").fed(lines(4..9).as_bytes());
    name.ok("unsubscribe @ logger", b"");
    assert!(publisher.finish().status.success());
    assert_eq!(name.queue().sequence(), 9);
}

#[test]
fn a_durable_tail_resumes_after_a_count_and_a_refused_message() {
    for flags in ["--durable", "--durable --lossless"] {
        let (name, tail) = (Name::new("resume"), format!("tail @ --as a {flags}"));
        name.ok("create @ --subscribers 1", b"");
        name.ok("pub @ --format hex", b"30\n31\n32\n0a\n34\n");
        assert_eq!(name.text(&format!("{tail} -n 2")), "0\n1\n");
        let (succeeded, output, errors) = name.run(&tail, b"");
        assert!(!succeeded && output == b"2\n" && errors.contains("message 3 holds a newline"));
        assert_eq!(name.text(&format!("{tail} --format hex")), "0a\n34\n");
        assert_eq!(name.text(&tail), "");
    }
}

#[test]
fn a_durable_tail_keeps_what_a_full_disk_refused() {
    let (name, file) = (with_logger("disk", "--capacity 16"), tempfile::tempfile().unwrap());
    name.ok("pub @", lines(0..10).as_bytes());
    let output = limit_files(&mut name.command(LOGGER), 7).stdout(file).output().unwrap();
    assert!(!output.status.success());
    assert_eq!(name.text(LOGGER), lines(3..10));
}

#[test]
fn a_durable_tail_keeps_what_was_left_in_its_pipe() {
    for ending in [None, Some(libc::SIGTERM), Some(libc::SIGKILL)] {
        let name = with_logger("pipe", "--capacity 16");
        name.ok("pub @", lines(0..10).as_bytes());
        let mut tail = name.start(LOGGER);
        let mut pipe = tail.child().stdout.take().unwrap();
        pipe.read_exact(&mut [0; 5]).unwrap();
        let output = match ending {
            Some(signal) => tail.end_with(signal),
            None => (drop(pipe), tail.finish()).1,
        };
        let killed = ending == Some(libc::SIGKILL);
        assert_eq!(output.status.success(), !killed);
        assert_eq!(name.text(LOGGER), lines(if killed { 0 } else { 2 }..10));
    }
}

#[test]
fn a_group_shares_messages_and_shows_one_that_it_could_not_write() {
    let (name, member) = (Name::new("group"), "tail @ --as workers --group --durable --lossless");
    name.ok("create @ --subscribers 1", b"");
    name.ok("pub @", lines(0..41).as_bytes());
    let full = File::options().write(true).open("/dev/full").unwrap();
    let output = Running::new(name.command(member).stdout(full)).finish();
    let errors = String::from_utf8(output.stderr).unwrap();
    assert!(
        errors.contains("message 0 left the group but was not delivered; in hex: 30\n"),
        "{errors}"
    );

    let members = [(); 2].map(|()| name.start(&format!("{member} -n 20")));
    let outputs = members.map(|member| String::from_utf8(member.finish().stdout).unwrap()).concat();
    let mut numbers: Vec<u64> = outputs.lines().map(|line| line.parse().unwrap()).collect();
    numbers.sort();
    assert_eq!(numbers, Vec::from_iter(1..41));
}
