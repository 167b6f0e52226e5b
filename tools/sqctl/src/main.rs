//! `sqctl`: libsq's shared-memory objects from the shell.

mod explain;
mod formats;
mod manage;
mod sniff;
mod stream;

use clap::{Args, Parser, Subcommand, ValueEnum};
use formats::Format;
use std::fmt::Display;
use std::io::{self, Write};
use std::process::ExitCode;

type Result<T = ()> = std::result::Result<T, Box<dyn std::error::Error>>;

/// The library's limits, which only explain its refusals here.
const MAX_SLOT_SIZE: usize = 1 << 24;
const MAX_CAPACITY: usize = 1 << 30;

/// Creates, inspects, feeds and records libsq's shared-memory objects.
///
/// A NAME is a shared-memory name, such as `ticks` or `/ticks`. With any other slash in it, such as
/// `./ticks`, it is the path of a file.
#[derive(Parser)]
#[command(version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Create a queue, a cell or a work queue
    Create(Create),
    /// List libsq's objects in shared memory
    Ls {
        #[arg(long)]
        json: bool,
    },
    /// Show an object's geometry, sequence, rate and producer
    Stat {
        name: String,
        #[arg(long)]
        json: bool,
    },
    /// Publish standard input to a queue or a work queue, or store it in a cell
    Pub(Publish),
    /// Copy a broadcast queue to standard output, and report losses on standard error
    Tail(Tail),
    /// Remove objects, but nothing that is not libsq's
    Rm {
        #[arg(required = true)]
        names: Vec<String>,
    },
}

#[derive(Clone, Copy, ValueEnum)]
enum Kind {
    Queue,
    Cell,
    Workq,
}

#[derive(Args)]
#[command(allow_negative_numbers = true)]
struct Create {
    name: String,
    #[arg(long, value_enum, default_value = "queue")]
    kind: Kind,
    /// The largest message, in bytes
    #[arg(long, default_value_t = 240, value_parser = count::<MAX_SLOT_SIZE>)]
    slot_size: usize,
    /// Messages [default: 4096, or 1 for a cell]
    #[arg(long, value_parser = count::<MAX_CAPACITY>)]
    capacity: Option<usize>,
    /// Every message is exactly the slot size
    #[arg(long)]
    fixed_size: bool,
    /// Small slots share cache lines
    #[arg(long)]
    packed: bool,
    /// Copy by word-sized atomics only
    #[arg(long)]
    atomic_copy: bool,
    /// Allow many producers at once
    #[arg(long)]
    multi_producer: bool,
    /// Producers wake sleeping readers
    #[arg(long)]
    wake: bool,
    /// Permission bits, in octal
    #[arg(long, default_value = "600", value_parser = octal)]
    mode: u32,
    /// A number that names the message type
    #[arg(long, default_value_t = 0)]
    type_tag: u64,
}

fn count<const MAX: usize>(text: &str) -> std::result::Result<usize, String> {
    text.parse().map_err(|_| format!("expected a whole number from 1 to {MAX}"))
}

fn octal(text: &str) -> std::result::Result<u32, &'static str> {
    let mode = u32::from_str_radix(text, 8).ok().filter(|mode| (1..=0o777).contains(mode));
    mode.ok_or("expected an octal mode from 1 to 777")
}

#[derive(Args)]
struct Publish {
    name: String,
    #[arg(long, value_enum, default_value = "lines")]
    format: Format,
    /// At most this many messages a second
    #[arg(long, value_parser = clap::value_parser!(u64).range(1..))]
    rate: Option<u64>,
}

#[derive(Clone, Copy, ValueEnum)]
enum From {
    Oldest,
    Latest,
    Next,
}

#[derive(Args)]
struct Tail {
    name: String,
    #[arg(long, value_enum, default_value = "lines")]
    format: Format,
    #[arg(long, value_enum, default_value = "oldest")]
    from: From,
    /// Wait for more messages, until the queue is removed or replaced
    #[arg(short, long)]
    follow: bool,
    /// Stop after this many messages
    #[arg(short = 'n', long)]
    count: Option<u64>,
}

fn is_path(name: &str) -> bool {
    name.strip_prefix('/').unwrap_or(name).contains('/')
}

fn place(name: &str) -> sq::Place<'_> {
    if is_path(name) { sq::Place::file(name) } else { sq::Place::shm(name) }
}

/// Says which object an error is about.
fn about<E: Display>(name: &str) -> impl Fn(E) -> String {
    move |error| format!("{}: {error}", name.escape_debug())
}

/// Writes a line to standard error, if anyone is still reading that.
fn tell(text: impl Display) {
    let _ = writeln!(io::stderr(), "sqctl: {text}");
}

fn main() -> ExitCode {
    let result = match Cli::parse().command {
        Command::Create(args) => manage::create(&args),
        Command::Ls { json } => manage::list(json),
        Command::Stat { name, json } => manage::stat(&name, json),
        Command::Pub(args) => stream::publish(&args),
        Command::Tail(args) => stream::tail(&args),
        Command::Rm { names } => manage::remove(&names),
    };
    // A closed pipe means that the reader has had all that it wanted.
    let closed = |error: &io::Error| error.kind() == io::ErrorKind::BrokenPipe;
    match result {
        Err(error) if !error.downcast_ref().is_some_and(closed) => {
            tell(error);
            ExitCode::FAILURE
        }
        _ => ExitCode::SUCCESS,
    }
}
