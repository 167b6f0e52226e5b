//! The ITCH mix, with one message in a thousand made a snapshot.

use super::loops::pair;
use super::{Instance, Spec};

pub const SNAPSHOT: usize = 16 << 10;
const EVERY: usize = 1000;

/// The bytes of the snapshots among `count` messages.
pub fn bytes_among(count: usize) -> usize {
    count.div_ceil(EVERY) * SNAPSHOT
}

/// A snapshot has its id at both ends, as any message has. The loops get just those two words.
pub fn make(
    spec: Spec,
    mut push: impl FnMut(&[u8]) -> bool,
    mut pop: impl FnMut(&mut [u8]) -> Option<usize>,
) -> Option<Instance> {
    let (mut sent, mut snapshot, mut buf) = (0, vec![0; SNAPSHOT], vec![0; SNAPSHOT]);
    let push = move |message: &[u8; 56], len: usize| {
        sent += 1;
        if sent % EVERY != 0 {
            return push(&message[..len]);
        }
        snapshot[..56].copy_from_slice(message);
        snapshot[SNAPSHOT - 8..].copy_from_slice(&message[..8]);
        push(&snapshot)
    };
    pair::<56, true>(spec, push, move |out| {
        let len = pop(&mut buf)?;
        out[..8].copy_from_slice(&buf[..8]);
        out[8..16].copy_from_slice(&buf[len - 8..len]);
        Some(16)
    })
}
