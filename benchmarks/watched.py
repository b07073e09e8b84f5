"""Child processes with their time and memory: from start to exit, or command by command."""

import os
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

import psutil

_STOPPED_EARLY = 3
"""The exit status of a scan that has not reached all its couplings."""


class Usage(NamedTuple):
    output: str
    seconds: float
    memory: int
    """Resident bytes, memory-mapped files included."""
    cpu_seconds: float = 0
    stopped_early: bool = False


def python(arguments: str, interpreter: str = sys.executable, **variables: str) -> Usage:
    """The output, the times and the peak memory of a Python with these environment variables."""
    command, environment = [interpreter, *arguments.split()], os.environ | variables
    # Without stored bytecode, a short run would mostly time Python's compiling of the libraries.
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    began = time.perf_counter()
    with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True) as child:
        assert child.stdout
        output = child.stdout.read()
        _, status, usage = os.wait4(child.pid, 0)
    if (code := os.waitstatus_to_exitcode(status)) not in (0, _STOPPED_EARLY):
        raise RuntimeError(f"python {arguments} failed")
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    seconds, cpu_seconds = time.perf_counter() - began, usage.ru_utime + usage.ru_stime
    return Usage(output, seconds, peak, cpu_seconds, code == _STOPPED_EARLY)


class Interpreter(subprocess.Popen[str]):
    """A program that reads commands, and echoes one that it does not know."""

    def __init__(self, executable: Path, folder: str) -> None:
        pipe, merged = subprocess.PIPE, subprocess.STDOUT
        super().__init__(executable, cwd=folder, text=True, stdin=pipe, stdout=pipe, stderr=merged)

    def carry_out(self, *commands: str) -> Usage:
        """The output and the time of these commands, and the memory that is held after them."""
        assert self.stdin
        assert self.stdout
        began, output = time.perf_counter(), ""
        print(*commands, "end-of-phase", sep="\n", file=self.stdin, flush=True)
        for line in self.stdout:
            output += line
            if "end-of-phase" in line:
                memory = psutil.Process(self.pid).memory_info().rss
                return Usage(output, time.perf_counter() - began, memory)
        raise RuntimeError(f"{self.args!r} ended early:\n{output[-2000:]}")
