//! `top`. It changes no mode of the terminal, so any signal may simply end it.

use crate::survey::{Sample, Survey};
use crate::{Result, Top, seats, table};
use sq::Subscriber;
use std::io::{IsTerminal, Write, stdout};

const HEADS: [&str; 8] = ["NAME", "KIND", "ALIVE", "SEQUENCE", "RATE/S", "LAG", "LOST", ""];
const HOME_AND_CLEAR: &str = "\x1b[H\x1b[J";

pub fn top(args: &Top) -> Result {
    let mut survey = Survey::new(&args.names)?;
    survey.look()?;
    for _ in 0..args.iterations.unwrap_or(u64::MAX) {
        std::thread::sleep(args.interval);
        let mut rows = Vec::new();
        for (name, sample) in survey.look()? {
            match sample {
                Ok(sample) => {
                    rows.push(object_row(name, &sample));
                    rows.extend(sample.subscribers.iter().map(subscriber_row));
                }
                Err(error) => {
                    rows.push(
                        [&name, "-", "-", "-", "-", "-", "-", &error.to_string()].map(String::from),
                    );
                }
            }
        }
        let lines = table::lines(HEADS, 3..7, &rows);
        let view = match stdout().is_terminal() {
            true => format!("{HOME_AND_CLEAR}{}\n", fit(lines, screen_size()).join("\n")),
            false => format!("{}\n\n", lines.join("\n")),
        };
        stdout().write_all(view.as_bytes())?;
    }
    Ok(())
}

fn yes_or_no(truth: bool) -> String {
    if truth { "yes" } else { "no" }.into()
}

fn object_row(name: String, sample: &Sample) -> [String; 8] {
    let lag = sample.waiting.or(sample.subscribers.iter().map(|it| it.lag).max());
    let [sequence, rate, lag, lost] =
        [sample.published, sample.rate.map(|it| it.round() as u64), lag, None]
            .map(|number| number.map_or("-".into(), |number| number.to_string()));
    [
        name,
        sample.kind.into(),
        yes_or_no(sample.producer_alive),
        sequence,
        rate,
        lag,
        lost,
        String::new(),
    ]
}

fn subscriber_row(it: &Subscriber) -> [String; 8] {
    let flags = seats::flag_names(it.flags).join(",");
    [
        format!("  {}", crate::names::text(it.name())),
        if flags.is_empty() { "subscriber".into() } else { flags },
        yes_or_no(it.alive),
        it.position.to_string(),
        "-".into(),
        it.lag.to_string(),
        it.lost.to_string(),
        if it.holding { seats::HOLDING } else { "" }.into(),
    ]
}

/// Rows and columns, or 0 for what the terminal does not know.
fn screen_size() -> (usize, usize) {
    let mut size = libc::winsize { ws_row: 0, ws_col: 0, ws_xpixel: 0, ws_ypixel: 0 };
    // SAFETY: the request writes one `winsize`.
    unsafe { libc::ioctl(libc::STDOUT_FILENO, libc::TIOCGWINSZ, &mut size) };
    (size.ws_row.into(), size.ws_col.into())
}

/// Cuts lines of ASCII so that the screen does not scroll. The cursor needs a row.
fn fit(mut lines: Vec<String>, (rows, columns): (usize, usize)) -> Vec<String> {
    if rows > 2 && lines.len() >= rows {
        let hidden = lines.drain(rows - 2..).count();
        lines.push(format!("and {hidden} more: name the queues to watch"));
    }
    if columns > 0 {
        lines.iter_mut().for_each(|line| line.truncate(columns));
    }
    lines
}

#[test]
fn a_small_screen_says_what_it_hides() {
    let lines = || vec!["0123456789abcdef".to_owned(); 5];
    assert_eq!(fit(lines(), (4, 10)), ["0123456789", "0123456789", "and 3 more"]);
    assert_eq!(fit(lines(), (6, 16)), lines());
    assert_eq!(fit(lines(), (0, 0)), lines());
}
