"""Compare `csva build --dry-run` with the build, on cases that its constants were not fitted to."""

import argparse
import json
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from watched import Usage, python

HELD_OUT = [
    "YM2h --generators 4 --observables 16 --compact y=4",
    "YM3e --generators 6 --observables 20",
    "QCD2h --generators 2 --observables 12 --fermion-generators 3 --fermion-observables 18",
    "YM2e --generators 4 --length 20",
    "QCD3e --generators 4 --observables 16 --fermion-generators 3 --fermion-observables 14",
]
BOUNDS = {"terms": 1.5, "memory": 1.5, "time": 2}


def build(flags: str) -> tuple[Usage, int]:
    """The usage of `csva build` from an empty cache, and the bytes that it leaves there."""
    with TemporaryDirectory() as cache:
        usage = python(f"-m csva build {flags} --json", CSVA_CACHE_DIR=cache)
        return usage, sum(path.stat().st_size for path in Path(cache).glob("*/*"))


def terms_of(document: dict[str, Any]) -> int:
    return int(document["counts"]["terms"] + document["counts"].get("fermion_terms", 0))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=HELD_OUT, help="each the flags of a build")
    cases = parser.parse_args().cases
    print("Each pair is the forecast / the build. Run it twice on a machine where csva is new.\n")
    print("| case | terms | memory, MB | time, CPU s | disk, MB | dry run, CPU s | beyond bounds |")
    print("|---" * 7 + "|")
    for flags in cases:
        (dry_run, _), (built, disk) = build(f"{flags} --dry-run"), build(flags)
        forecast = json.loads(dry_run.output)
        pairs = {
            "terms": (terms_of(forecast), terms_of(json.loads(built.output))),
            "memory": (forecast["memory_bytes"] / 1e6, built.memory / 1e6),
            "time": (forecast["core_seconds"], built.cpu_seconds),
            "disk": (forecast["disk_bytes"] / 1e6, disk / 1e6),
        }
        beyond = [
            name for name, bound in BOUNDS.items() if max(pairs[name]) > bound * min(pairs[name])
        ]
        cells = [f"{expected:.3g} / {measured:.3g}" for expected, measured in pairs.values()]
        row = [f"`{flags}`", *cells, f"{dry_run.cpu_seconds:.1f}", ", ".join(beyond) or "none"]
        print("|", " | ".join(row), "|", flush=True)


if __name__ == "__main__":
    main()
