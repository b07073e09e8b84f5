"""Reference tables, and the command line in this process or in another."""

import gzip
import json
import shlex
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import csva
from csva.cli.main import run
from csva.loops.scan.doubts import is_doubt
from csva.results.lookup import column
from csva.system import representation_of

ROOT = Path(__file__).parent.parent


def reference(name):
    data = (ROOT / "tests" / "reference" / name).read_bytes()
    return json.loads(gzip.decompress(data) if name.endswith(".gz") else data)


def long(*arguments):
    """A case of `parametrize` that only `pytest -m long` runs."""
    return pytest.param(*arguments, marks=pytest.mark.long)


def slow(*arguments):
    """A case of `parametrize` that the quick run leaves out."""
    return pytest.param(*arguments, marks=pytest.mark.slow)


def faults(result):
    """Each point's warnings, but for those of its truncation error."""
    return [tuple(w for w in warnings if not is_doubt(w)) for warnings in result.warnings]


def master(theory, size, **options):
    return csva.build(theory, representation="master", matrix_size=size, **options)


def assert_within_errors(result, name, expected, most):
    """`most` bounds the errors, so that large ones cannot pass."""
    found, errors = column(result, name), result.errors[name]
    assert (np.abs(found - expected) < 4 * errors).all(), (name, found, errors, expected)
    assert (errors < most).all(), (name, errors)


def model_of(system):
    return representation_of(system).model


def command(line, capsys):
    """(exit status, stdout, stderr)."""
    status = run(shlex.split(line))
    return status, *capsys.readouterr()


def document(line, capsys, status=0):
    code, out, err = command(f"{line} --json", capsys)
    assert code == status, err
    return json.loads(out, parse_constant=pytest.fail)


def start(line, first=None, **options):
    """`first` is Python that the new process runs before the command."""
    program = ["-c", f"{first}; import csva.__main__"] if first else ["-m", "csva"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, *program, *shlex.split(line)], **pipes, **options)


def disk_of(size):
    """Python that limits files to this size, and spares the bytecode and programs of others."""
    return (
        "import os, resource, sys; sys.dont_write_bytecode = True;"
        " os.environ['JAX_ENABLE_COMPILATION_CACHE'] = '0';"
        f" resource.setrlimit(resource.RLIMIT_FSIZE, ({size}, {size}))"
    )


def finish(process, status=0):
    try:
        out, err = process.communicate(timeout=400)
    finally:
        process.kill()
    assert process.returncode == status, err
    assert "Traceback" not in err
    return out, err


def wait_until(condition, process):
    while not condition():
        assert process.poll() is None, process.communicate()
        time.sleep(0.005)
