//! The examples, and the C and C++ in the docs.

use crate::build_and_run::{Link, Program, root, succeed};
use std::process::Command;

#[test]
fn quick_start() {
    let printed = Program::compile("c99", &["cpp_examples/quickstart.c"], &[]).run();
    assert_eq!(printed, ["0: hello (lost 0)\n1: world (lost 0)\n"; 2]);
}

#[test]
fn top_of_book() {
    for printed in Program::compile("c++17", &["cpp_examples/top_of_book.cpp"], &[]).run() {
        assert!(
            printed.contains("received + lost = 100000") && printed.contains("0 crossed"),
            "{printed}"
        );
    }
}

#[test]
fn orders() {
    let printed = Program::compile("c++17", &["cpp_examples/orders.cpp"], &[]).run();
    assert_eq!(
        printed,
        ["risk: 2000000 shares\nlogger: 20000 orders in order, after a kill -9\n"; 2]
    );
}

#[test]
fn epoll() {
    for printed in Program::compile("c99", &["cpp_examples/epoll.c"], &[]).run() {
        assert!(printed.contains("queue: a tick\n") && printed.contains("socket: a packet\n"));
    }
}

#[test]
fn every_snippet_in_the_docs_runs() {
    let directory = tempfile::tempdir().unwrap();
    let pages = root().join("docs").read_dir().unwrap().map(|entry| entry.unwrap().path());
    let pages = pages.filter(|path| path.extension().is_some_and(|extension| extension == "md"));
    let mut count = 0;
    for page in
        pages.chain([root().join("README.md")]).map(|path| std::fs::read_to_string(path).unwrap())
    {
        for (fence, standard) in [("```c\n", "c99"), ("```cpp\n", "c++17")] {
            for code in page.split(fence).skip(1).map(|rest| rest.split("```").next().unwrap()) {
                let source = directory.path().join("snippet");
                std::fs::write(&source, code).unwrap();
                succeed(&mut Program::compile(standard, &[source.to_str().unwrap()], &[])
                    .link(Link::Shared)());
                count += 1;
            }
        }
    }
    assert!(count >= 4);
}

/// An ITCH message of `len` bytes behind `prefix`, about 100 shares of ACME.
fn message(prefix: u16, kind: u8, len: usize) -> Vec<u8> {
    let mut body = [0; 50];
    (body[0], body[2], body[23]) = (kind, 1, 100);
    body[24..32].copy_from_slice(b"ACME    ");
    [&prefix.to_be_bytes(), &body[..len]].concat()
}

#[test]
fn market_data() {
    let program = Program::compile("c++17", &["cpp_examples/market_data/main.cpp"], &[]);
    let (run, file) = (program.link(Link::Shared), program.directory.path().join("feed"));
    // Some files have a zero in place of every length.
    let feed =
        [message(36, b'A', 36), message(0, b'P', 44), message(0, b'P', 44), message(12, b'S', 12)]
            .concat();
    std::fs::write(&file, &feed).unwrap();
    for mode in [&[][..], &["--processes"]] {
        let generated = succeed(run().args(mode));
        assert_eq!(
            generated.matches("received 200000, lost 0, 0 differ").count(),
            2,
            "{generated}"
        );
        let replayed = succeed(run().args(mode).arg(&file));
        assert_eq!(replayed.matches("received 4, lost 0, 0 differ").count(), 2, "{replayed}");
        assert!(
            replayed.lines().any(|line| line.split_whitespace().eq(["ACME", "1", "200"])),
            "{replayed}"
        );
    }
    for (bytes, complaint) in [
        (&feed[..100], "byte 84: the file ends inside"),
        (&feed[..39], "byte 38: the file ends inside"),
        (
            &[&feed[..38], b"\x1f\x8b\x08 and so on"].concat(),
            "byte 38: 0x08 is not an ITCH 5.0 message type",
        ),
        (
            &[&feed[..38], &message(35, b'A', 36)].concat(),
            "byte 38: a message of type A has 36 bytes, not 35",
        ),
        (&[], "byte 0: the file is empty"),
    ] {
        std::fs::write(&file, bytes).unwrap();
        let output = run().arg(&file).output().unwrap();
        let said = String::from_utf8_lossy(&output.stderr);
        assert!(output.status.code() == Some(1) && said.contains(complaint), "{said}");
    }
}

#[track_caller]
fn refuses(command: &mut Command, complaint: &str) {
    let output = command.output().unwrap();
    let said = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.code() == Some(1) && said.contains(complaint), "{complaint}: {said}");
}

#[test]
fn market_data_as_it_is_shipped() {
    let program = Program::compile("c++17", &["cpp_examples/market_data/main.cpp"], &[]);
    let (run, scratch) = (program.link(Link::Shared), tempfile::tempdir().unwrap());
    let file = program.directory.path().join("it's a \"$(feed)\"");
    let replay = |bytes: &[u8]| {
        std::fs::write(&file, bytes).unwrap();
        let mut command = run();
        command.arg(&file).env("TMPDIR", scratch.path());
        command
    };
    let gzip = |bytes: &[u8]| {
        std::fs::write(&file, bytes).unwrap();
        Command::new("gzip").arg("-1c").arg(&file).output().unwrap().stdout
    };
    for [add, trade] in [[36, 44], [0, 0]] {
        let feed = [message(add, b'A', 36), message(trade, b'P', 44)].concat();
        let ended = [&feed[..], b"\0\0"].concat();
        let members = [gzip(&ended[..50]), gzip(&ended[50..])].concat();
        for bytes in [&ended, &gzip(&feed), &gzip(&ended), &members] {
            let replayed = succeed(&mut replay(bytes));
            assert_eq!(replayed.matches("received 2, lost 0, 0 differ").count(), 2, "{replayed}");
        }
        let forked = succeed(run().arg("--processes").arg(&file).env("TMPDIR", scratch.path()));
        assert_eq!(forked.matches("received 2, lost 0, 0 differ").count(), 2, "{forked}");
        for after in [&b"\n"[..], b"\0\0", &feed] {
            let complaint = "byte 84: the end-of-session marker is not last";
            refuses(&mut replay(&[&ended, after].concat()), complaint);
        }
    }

    let packed = gzip(&message(36, b'A', 36).repeat(1000));
    let mut flipped = packed.clone();
    flipped[packed.len() - 8] ^= 1;
    for (bytes, complaint) in [
        (&b"\0\0"[..], "no messages, only the end-of-session marker"),
        (&gzip(b""), "the file is empty"),
        (&packed[..2], "truncated or corrupt"),
        (&packed[..packed.len() - 1], "truncated or corrupt"),
        (&flipped, "truncated or corrupt"),
        (&[&packed[..], &packed[1..]].concat(), "truncated or corrupt"),
        (b"\x28\xb5\x2f\xfd", "this is zstd, not ITCH"),
        (b"\xfd7zXZ\0", "this is xz,"),
        (b"BZh9", "this is bzip2,"),
        (b"PK\x03\x04", "this is zip,"),
        (b"\xd4\xc3\xb2\xa1", "this is pcap,"),
        (&gzip(b"\n\r\r\n"), "this is pcapng inside gzip"),
        (&gzip(&[&[b'x'; 257][..], b"ustar"].concat()), "this is tar inside gzip"),
    ] {
        refuses(&mut replay(bytes), complaint);
    }

    refuses(
        replay(&gzip(&vec![0; 33 << 20])).env("TMPDIR", "/dev/shm"),
        "/dev/shm: that is in RAM",
    );
    refuses(replay(&packed).env("TMPDIR", scratch.path().join("absent")), "set TMPDIR");
    // A limit on a file's size stands in for a full disk.
    let (plain, mut limited) = (replay(&packed), Command::new("sh"));
    limited.args(["-c", "ulimit -f 1 && exec \"$@\"", "sh"]).arg(plain.get_program());
    limited.args(plain.get_args()).envs(plain.get_envs().map(|(key, value)| (key, value.unwrap())));
    refuses(&mut limited, "File too large; set TMPDIR to a directory on a disk with room");
    assert_eq!(scratch.path().read_dir().unwrap().count(), 0);

    // A PATH with what starts the program, and no gzip.
    let runner = std::env::var("SQ_RUNNER").unwrap_or_default();
    for tool in runner.split_whitespace().take(1).chain(["timeout"]) {
        let link = ["-c", r#"ln -s "$(command -v "$0")" "$1""#, tool];
        succeed(Command::new("sh").args(link).arg(scratch.path()));
    }
    refuses(replay(&packed).env("PATH", scratch.path()), "cannot run gzip");
}
