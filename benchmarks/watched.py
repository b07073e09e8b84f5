"""Child processes, with their time and peak memory: whole, or in phases that stdin commands."""

import atexit
import subprocess
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil


@dataclass
class Phase:
    seconds: float
    peak: int
    """Resident bytes, memory-mapped files included."""
    output: str


@contextmanager
def _sizes_of(pid: int) -> Iterator[list[int]]:
    done, sizes, process = threading.Event(), [0], psutil.Process(pid)

    def sample() -> None:
        with suppress(psutil.Error):
            sizes.append(process.memory_info().rss)

    def watch() -> None:
        while not done.wait(0.02):
            sample()

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield sizes
    finally:
        done.set()
        sample()


def whole(command: list[str], folder: Path, environment: dict[str, str]) -> Phase:
    """From a process's start to its exit. Status 3 is that of a scan that stopped early."""
    began = time.perf_counter()
    pipes: dict[str, Any] = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    with subprocess.Popen(command, cwd=folder, env=environment, **pipes) as child:
        with _sizes_of(child.pid) as sizes:
            output = child.communicate()[0]
    if child.returncode not in (0, 3):
        raise RuntimeError(f"{command!r} failed:\n{output}")
    return Phase(time.perf_counter() - began, max(sizes), output)


class Watched:
    """Both programs echo a line that they do not know, which marks the end of a phase."""

    def __init__(self, command: list[str], folder: Path, environment: dict[str, str]) -> None:
        self._child = subprocess.Popen(
            command,
            cwd=folder,
            env=environment,
            text=True,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
        )
        atexit.register(self.close)

    def phase(self, *commands: str) -> Phase:
        assert self._child.stdin
        assert self._child.stdout
        began, lines = time.perf_counter(), []
        with _sizes_of(self._child.pid) as sizes:
            print(*commands, "end-of-phase", sep="\n", file=self._child.stdin, flush=True)
            for line in self._child.stdout:
                lines.append(line)
                if "end-of-phase" in line:
                    break
            else:
                raise RuntimeError(f"{self._child.args!r} ended early:\n{''.join(lines[-20:])}")
        return Phase(time.perf_counter() - began, max(sizes), "".join(lines))

    def close(self) -> None:
        self._child.kill()
        self._child.wait()
