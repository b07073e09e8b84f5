"""A child process that takes commands on stdin, with the time and peak memory of each phase."""

import atexit
import subprocess
import threading
import time
from dataclasses import dataclass
from pathlib import Path

import psutil


@dataclass
class Phase:
    seconds: float
    peak: int
    """Resident bytes, memory-mapped files included."""
    output: str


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
        done, sizes, process = threading.Event(), [0], psutil.Process(self._child.pid)

        def sample() -> None:
            while not done.wait(0.02):
                sizes.append(process.memory_info().rss)

        threading.Thread(target=sample, daemon=True).start()
        began, lines = time.perf_counter(), []
        print(*commands, "end-of-phase", sep="\n", file=self._child.stdin, flush=True)
        for line in self._child.stdout:
            lines.append(line)
            if "end-of-phase" in line:
                done.set()
                peak = max(*sizes, process.memory_info().rss)
                return Phase(time.perf_counter() - began, peak, "".join(lines))
        raise RuntimeError(f"{self._child.args!r} ended early:\n{''.join(lines[-20:])}")

    def close(self) -> None:
        self._child.kill()
        self._child.wait()
