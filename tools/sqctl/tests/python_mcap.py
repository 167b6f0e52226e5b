"""Python's `mcap` package reads sqctl's recordings, and sqctl replays the package's files.

Usage: python python_mcap.py SQCTL, with `mcap` installed.
"""

import struct
import subprocess
import sys
import tempfile
import zlib
from pathlib import Path

from mcap.reader import NonSeekingReader, SeekingReader
from mcap.writer import CompressionType, Writer

MESSAGES = [b"", b"\x00\n\xff", b"x" * 200]
HEX = "".join(f"{message.hex()}\n" for message in MESSAGES)


def sqctl(*words: object, feed: str = "") -> str:
    command = [sys.argv[1], *map(str, words)]
    return subprocess.check_output(command, input=feed, text=True, timeout=60)


def python_reads_ours(folder: Path, compression: str) -> None:
    queue, file = folder / "source", folder / "ours.mcap"
    sqctl("create", queue, "--slot-size", 200, "--capacity", 4)
    sqctl("pub", queue, "--format", "hex", feed=HEX)
    sqctl("record", queue, "-o", file, "-n", len(MESSAGES), "--compression", compression)
    for kind in (SeekingReader, NonSeekingReader):
        with file.open("rb") as stream:
            found = list(kind(stream, validate_crcs=True).iter_messages(topics=[str(queue)]))
        assert [(it.sequence, it.data) for _, _, it in found] == list(enumerate(MESSAGES))
        assert found[0][1].metadata["libsq.slot_size"] == "200"
    with file.open("rb") as stream:
        summary = SeekingReader(stream).get_summary()
    assert summary and summary.statistics and summary.statistics.message_count == len(MESSAGES)
    assert summary.statistics.message_start_time == found[0][2].log_time
    whole = file.read_bytes()
    start, _, crc = struct.unpack("<QQI", whole[-28:-8])
    assert zlib.crc32(whole[start:-12]) == crc


def we_replay_pythons(folder: Path, compression: str, ours: bool) -> None:
    """With `ours`, the channel follows docs/recording.md, and its numbers cross 2^32."""
    queue, file, first = folder / f"copy-{ours}", folder / f"{ours}.mcap", 2**33 - 1
    fields = {"version": 1, "first_sequence": first, "slot_size": 200, "capacity": 4}
    fields |= {"arena_size": 0, "subscribers": 0, "type_tag": 0}
    metadata = {f"libsq.{key}": str(value) for key, value in fields.items()} | {"libsq.flags": ""}
    with file.open("wb") as stream:
        writer = Writer(stream, chunk_size=1, compression=CompressionType[compression.upper()])
        writer.start()
        writer.add_attachment(0, 0, "notes", "text/plain", b"n" * 100_000)
        writer.add_metadata("venue", {"name": "test"})
        schema = writer.register_schema("bytes", "", b"")
        channel = writer.register_channel("/feed/a", "", schema, metadata if ours else {})
        for index, data in enumerate(MESSAGES):
            writer.add_message(channel, index, data, index, (first + index) % 2**32)
        writer.finish()  # type: ignore[no-untyped-call]
    if not ours:
        sqctl("create", queue)
    sqctl("replay", file, "--into", queue)
    assert sqctl("tail", queue, "--format", "hex") == HEX
    assert f'"sequence":{len(MESSAGES) + (first if ours else 0)},' in sqctl("stat", queue, "--json")


def we_replay_ours_rewritten(folder: Path, compression: str, gaps: str) -> None:
    """The ticks' channels get other ids, the orders go, and `gaps` says where those records go."""
    queue, file = folder / f"rewritten-{gaps}", folder / "rewritten.mcap"
    with (Path(__file__).parent / f"fixtures/v1-{compression}.mcap").open("rb") as stream:
        reader = SeekingReader(stream, validate_crcs=True)
        found = list(reader.iter_messages(topics=["fixture-ticks"]))
        records = list(reader.iter_metadata())
    channels = {channel.id: channel for _, channel, _ in reversed(found)}
    assert records and len(channels) == 2
    with file.open("wb") as stream:
        writer = Writer(stream, use_chunking=gaps != "last")
        writer.start()
        for record in records if gaps == "first" else []:
            writer.add_metadata(record.name, record.metadata)
        ids = {
            n: writer.register_channel(it.topic, "", 0, it.metadata) for n, it in channels.items()
        }
        for _, _, it in found:
            writer.add_message(ids[it.channel_id], it.log_time, it.data, it.log_time, it.sequence)
        for record in reversed(records) if gaps == "last" else []:
            writer.add_metadata(record.name, record.metadata)
        writer.finish()  # type: ignore[no-untyped-call]
    sqctl("replay", file, "--into", queue, "--speed", "max")
    assert sqctl("tail", queue, "--format", "hex") == HEX
    end = 2**32 + (4 if gaps == "nowhere" else 6)
    assert f'"sequence":{end},' in sqctl("stat", queue, "--json")


def main() -> None:
    passed = 0
    for compression in ("none", "lz4", "zstd"):
        with tempfile.TemporaryDirectory() as folder:
            python_reads_ours(Path(folder), compression)
            we_replay_pythons(Path(folder), compression, ours=True)
            we_replay_pythons(Path(folder), compression, ours=False)
            for gaps in ("first", "last", "nowhere"):
                we_replay_ours_rewritten(Path(folder), compression, gaps)
        passed += 6
    print(f"{passed} passed, 0 failed")


if __name__ == "__main__":
    main()
