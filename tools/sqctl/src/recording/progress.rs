//! How far a replay has come, as one line on standard error if that is a terminal.

use std::io::{IsTerminal, Write, stderr};
use std::time::{Duration, Instant};

pub const REDRAW_EVERY: Duration = Duration::from_millis(200);

pub struct Progress {
    pub published: u64,
    /// The bytes of the files that are finished, and the offset in the current one.
    pub finished: u64,
    pub offset: u64,
    /// 0 if that is unknown, as for a pipe.
    total: u64,
    /// `None` without a terminal.
    due: Option<Instant>,
    drawn: bool,
}

impl Progress {
    pub fn new(total: u64) -> Self {
        let due = stderr().is_terminal().then(Instant::now);
        Self { published: 0, finished: 0, offset: 0, total, due, drawn: false }
    }

    pub fn update(&mut self) {
        if self.due.is_some_and(|due| due <= Instant::now()) {
            self.draw();
        }
    }

    fn draw(&mut self) {
        let percent = (100 * (self.finished + self.offset)).checked_div(self.total);
        let share =
            percent.map_or(String::new(), |percent| format!(", {}% read", percent.min(100)));
        let _ = write!(stderr(), "\r{} published{share}\x1b[K", self.published);
        (self.due, self.drawn) = (Some(Instant::now() + REDRAW_EVERY), true);
    }

    /// Brings the line up to date and ends it, so that other text can follow.
    pub fn end_line(&mut self) {
        if self.drawn {
            self.draw();
            let _ = writeln!(stderr());
            self.drawn = false;
        }
    }
}
