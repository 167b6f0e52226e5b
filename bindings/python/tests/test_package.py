"""What the package repeats of the library and of its own native module."""

import importlib.metadata
import pathlib
import re
import subprocess
import sys

import seqlock_queue as sq

ROOT = pathlib.Path(__file__).parents[3]


def test_constants_are_those_of_the_header() -> None:
    header = dict(re.findall(r"#define SQ_(\w+) (\d+)", (ROOT / "include/sq.h").read_text()))
    ours = {name: flag for name, flag in sq.Flags.__members__.items() if flag}
    ours |= {f"FROM_{start.name}": start for start in sq.Start}
    ours["MAX_MEMBERS"] = sq._native.WaitSet.LIMIT
    assert ours == {name: int(header[name]) for name in ours}


def test_the_version_is_the_librarys() -> None:
    version = importlib.metadata.version("seqlock-queue")
    assert f'\nversion = "{version}"\n' in (ROOT / "Cargo.toml").read_text()


def test_the_stubs_match_the_module(tmp_path: pathlib.Path) -> None:
    command = [sys.executable, "-m", "mypy.stubtest", "seqlock_queue._native"]
    ended = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=300)
    assert ended.returncode == 0, ended.stdout + ended.stderr


def test_a_message_is_an_ordinary_named_tuple() -> None:
    queue = sq.Queue(8, 4)
    queue.enqueue(b"a")
    message = queue.reader().read_wait(0)
    assert type(message) is sq.Message
    assert {message, message._replace(), (b"a", 0, 0)} == {sq.Message(data=b"a", seq=0, lost=0)}
