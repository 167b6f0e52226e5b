//! Files to record to, and what a queue holds after a replay.

use super::Name;

/// A directory that goes with the test.
pub struct Scratch(tempfile::TempDir);

impl Scratch {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn file(&self, name: &str) -> String {
        format!("{}/{name}", self.0.path().display())
    }

    pub fn files(&self) -> Vec<String> {
        let entries = self.0.path().read_dir().unwrap();
        let mut files: Vec<_> =
            entries.map(|it| it.unwrap().path().display().to_string()).collect();
        files.sort();
        files
    }
}

/// Each message that is still in the queue, with its sequence number.
pub fn messages(name: &Name) -> Vec<(u64, Vec<u8>)> {
    let mut reader = name.queue().reader(sq::Start::Oldest).unwrap();
    let mut buf = vec![0; reader.queue().geometry().slot_size];
    std::iter::from_fn(|| {
        reader.read_next(&mut buf).ok().map(|it| (it.seq, buf[..it.len].to_vec()))
    })
    .collect()
}

/// Messages that are their own numbers, as text.
pub fn numbered(numbers: impl IntoIterator<Item = u64>) -> Vec<(u64, Vec<u8>)> {
    numbers.into_iter().map(|seq| (seq, seq.to_string().into())).collect()
}

/// The time of each message in a finished file, as the `mcap` crate reads it.
pub fn times(file: &str) -> Vec<u64> {
    let bytes = std::fs::read(file).unwrap();
    mcap::MessageStream::new(&bytes).unwrap().map(|message| message.unwrap().log_time).collect()
}
