import contextlib
import pathlib
import subprocess
import sys
import textwrap
import uuid
from collections.abc import Callable

import pytest
import seqlock_queue as sq


@pytest.fixture
def name():
    name = f"sq-pytest-{uuid.uuid4().hex}"
    yield name
    with contextlib.suppress(FileNotFoundError):
        sq.unlink(name)


@pytest.fixture
def script(tmp_path: pathlib.Path) -> Callable[..., str]:
    """Runs a program in a new interpreter. It must end well, with nothing on standard error."""

    def run(source: str, *args: str) -> str:
        file = tmp_path / "script.py"
        file.write_text("import seqlock_queue as sq\n" + textwrap.dedent(source))
        command = [sys.executable, "-W", "ignore::DeprecationWarning", file, *args]
        ended = subprocess.run(command, capture_output=True, text=True, timeout=60)
        assert (ended.returncode, ended.stderr) == (0, "")
        return ended.stdout

    return run
