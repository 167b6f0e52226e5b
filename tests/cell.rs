//! The cell on one thread.

mod common;

use common::*;
use sq::*;
use std::sync::atomic::Ordering::Relaxed;

#[test]
fn every_part_can_be_stored_and_loaded() {
    for flags in combinations(&[Flags::ATOMIC_COPY, Flags::MULTI_PRODUCER]) {
        let mut writer = CellWriter::new(&Config::new(99, 0).with_flags(flags)).unwrap();
        let (mut model, mut buf, mut version) = ([0; 99], [1; 99], 0);
        for (offset, len) in
            (0..=99).flat_map(|offset| (0..=99 - offset).map(move |len| (offset, len)))
        {
            assert_eq!((writer.cell().load(&mut buf), buf), (Ok(version), model));
            let part = payload(!version, len);
            writer.store_part(offset, &part, Some(version)).unwrap();
            model[offset..][..len].copy_from_slice(&part);
            version += 1;
            buf.fill(0xaa);
            assert_eq!(writer.cell().load_part(offset, &mut buf[..len]), Ok(version));
            assert!(buf[..len] == part && buf[len..].iter().all(|&byte| byte == 0xaa));
        }
    }
}

#[test]
fn bad_input_changes_nothing() {
    let mut writer = CellWriter::new(&Config::new(16, 1)).unwrap();
    writer.store(&[5; 16]).unwrap();
    assert_eq!(writer.store(&[0; 15]), Err(Error::Length));
    assert_eq!(writer.store(&[0; 17]), Err(Error::TooLarge));
    assert_eq!(writer.store_part(9, &[0; 8], None), Err(Error::Range));
    assert_eq!(writer.store_part(usize::MAX, &[0; 2], None), Err(Error::Range));
    assert_eq!(writer.store_part(0, &[0; 8], Some(0)), Err(Error::Again));
    assert_eq!(writer.try_clone().err(), Some(Error::Busy));
    let mut buf = [0; 16];
    assert_eq!(writer.cell().load(&mut buf[..15]), Err(Error::BufferTooSmall(16)));
    assert_eq!(writer.cell().load_part(1, &mut buf), Err(Error::Range));
    assert_eq!((writer.cell().try_load(&mut buf), buf), (Ok(1), [5; 16]));
    assert_eq!(CellWriter::new(&Config::new(16, 2)).err(), Some(Error::Range));
    assert_eq!(
        CellWriter::new(&Config::new(16, 1).with_flags(Flags::WAKE)).err(),
        Some(Error::Invalid)
    );
}

#[test]
fn a_stuck_writer_in_the_callers_memory_is_given_up_on_and_taken_over_from() {
    for flags in [Flags::NONE, Flags::MULTI_PRODUCER] {
        let (memory, config) = (Guarded::new(128), Config::new(16, 1).with_flags(flags));
        assert_eq!(Cell::open(memory.place(), &config).err(), Some(Error::Magic));
        drop(CellWriter::open(memory.place(), Access::Create, &config).unwrap());
        assert_eq!(Cell::open(memory.place(), &Config::new(15, 1)).err(), Some(Error::Truncated));
        let (cell, mut buf) = (Cell::open(memory.place(), &Config::new(16, 1)).unwrap(), [0; 16]);
        memory.words()[2].store(7, Relaxed);
        assert_eq!((cell.try_load(&mut buf), cell.version()), (Err(Error::Again), 3));
        let mut writer = CellWriter::open(memory.place(), Access::TakeOver, &config).unwrap();
        assert_eq!(writer.store_part(0, &[1], None), Err(Error::Abandoned));
        assert_eq!((cell.load(&mut buf), cell.version()), (Err(Error::Abandoned), 3));
        writer.store(&[9; 16]).unwrap();
        assert!(cell.load(&mut buf).unwrap() > 3 && buf == [9; 16]);
        // The next write is not taken for the dead one.
        memory.words()[2].fetch_add(1, Relaxed);
        assert_eq!(cell.try_load(&mut buf), Err(Error::Again));
    }
}
