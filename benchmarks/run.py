"""Time the loop list, and Gordion beside it on the same work, and check that they agree."""

import argparse
import json
import os
import re
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from csva.numbers import couplings_from
from watched import Interpreter, Usage, python

Figures = dict[str, Any]
"""By name: seconds, bytes, the number of `terms`, and the `energy` at the last coupling."""

COLUMNS = {
    "build": ("build, s", 1),
    "flow": ("flow, ms", 1e3),
    "scipy": ("SciPy, ms", 1e3),
    "scan": ("first scan, s", 1),
    "run": ("run, s", 1),
    "memory": ("run, MB", 1e-6),
    "spectra": ("spectra, bytes a term", 1),
    "approximate": ("approximate, s", 1),
}
"""Each with its head and its scale."""
SHORT_RUN = 5.0
"""Seconds, below which a run is repeated."""


def couplings_of(case: str) -> str:
    return "10:3:0.4375" if case.startswith("YM3h") else "10:2:0.4"


def in_folder(folder: str, arguments: str) -> Usage:
    """The usage of a Python whose equations and programs are cached in this folder."""
    search_path = [str(Path(__file__).resolve().parent), *sys.path]
    return python(
        arguments,
        CSVA_CACHE_DIR=folder,
        JAX_COMPILATION_CACHE_DIR=f"{folder}/jax",
        PYTHONPATH=os.pathsep.join(search_path),
    )


def measure_csva(case: str, flags: argparse.Namespace) -> Figures:
    theory, generators, observables = case.split("/")
    worker = f"-m worker {case} {couplings_of(case)}"
    run = f"-m csva run {theory} --generators {generators} --observables {observables}"
    run += f" --lambda {couplings_of(case)}"
    with TemporaryDirectory() as folder:
        jobs = "scan" if flags.no_kernel else "scan flow"
        figures: Figures = json.loads(in_folder(folder, f"{worker} {jobs}").output)
        runs = [in_folder(folder, run)]
        if runs[0].seconds < SHORT_RUN:
            runs += [in_folder(folder, run) for _ in range(flags.repeats - 1)]
        quickest = min(runs, key=lambda usage: usage.seconds)
        figures |= {"run": quickest.seconds, "memory": quickest.memory}
        if flags.gordion and theory.endswith("h"):
            for _ in range(2):  # The first warms the caches.
                newton = in_folder(folder, f"{run} --method newton --spectrum all --json")
            figures["spectra"] = newton.memory / figures["terms"]
            figures["energy"] = json.loads(newton.output)["points"][-1]["energy"]
    if case in flags.approximate:
        with TemporaryDirectory() as folder:
            factorized = json.loads(in_folder(folder, f"{worker} approximate").output)
        figures["approximate"] = factorized["build"]
    return figures


def measure_gordion(gordion: Interpreter, case: str, generators: dict[str, int]) -> Figures:
    """Gordion's figures. Its Euclidean minimiser leaves out the entropy, and so is not run."""
    theory, _, observables = case.split("/")
    hamiltonian = theory.endswith("h")
    added = [f"generator add ({order}) {loop}" for loop, order in generators.items() if order > 4]
    forms = ["build curvature all", "build lagrange all"] if hamiltonian else ["build curvature"]
    gordion.carry_out("set approx false", "set autosave false")
    build = [f"build obs {observables}", *added, "build gradient", *forms, "build geodesics"]
    figures: Figures = {"build": gordion.carry_out(*build).seconds}
    statistics = gordion.carry_out("print geostats").output
    figures["terms"] = int(re.findall(r"terms:\s*(\d+)", statistics)[0])
    if hamiltonian:
        couplings = couplings_from(couplings_of(case))
        scan = gordion.carry_out(*(f"set lambda {coupling}\ndo minimize" for coupling in couplings))
        figures |= {"scan": scan.seconds, "run": scan.seconds, "memory": scan.memory}
        energy = gordion.carry_out("eval ham").output
        figures["energy"] = float(re.findall(r"Hamiltonian = (\S+)", energy)[0])
        figures["flow"] = min(gordion.carry_out("eval geodesics 1").seconds for _ in range(3))
    return figures


def cell(name: str, csva: Figures, gordion: Figures) -> str:
    """A figure of csva's, then Gordion's with its ratio to that."""
    if name not in csva:
        return "–"
    scale = COLUMNS[name][1]
    text = f"{scale * csva[name]:.3g}"
    if name in gordion:
        return f"{text} / {scale * gordion[name]:.3g} ({gordion[name] / csva[name]:.1f})"
    return f"{text} ({csva[name] / csva['build']:.0f})" if name == "approximate" else text


def agree(case: str, csva: Figures, gordion: Figures) -> bool:
    """Whether terms and energies are equal. In `YM3h` Gordion also counts terms of 1e-17."""
    excess = gordion["terms"] - csva["terms"]
    same_terms = excess >= 0 if case.startswith("YM3h") else excess == 0
    return bool(same_terms and abs(gordion.get("energy", 0) - csva.get("energy", 0)) < 1e-7)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=["YM2h/4/16", "YM2e/4/24"])
    parser.add_argument("--gordion", type=Path, help="a folder with gordion-YM2h and so on")
    parser.add_argument("--no-kernel", action="store_true", help="SciPy needs 25 bytes a term")
    parser.add_argument("--approximate", nargs="+", default=[], help="cases to build that way too")
    parser.add_argument("--repeats", type=int, default=3, help="of a short run; the best counts")
    flags = parser.parse_args()
    executables = {}
    for case in flags.cases:
        if not re.fullmatch(r"YM\w+/\d+/\d+", case):
            parser.error(f"a case is written like YM2h/4/16, not {case}")
        if flags.gordion:
            executables[case] = (flags.gordion / f"gordion-{case.split('/')[0]}").resolve()
            if not os.access(executables[case], os.X_OK):
                parser.error(f"there is no executable {executables[case]}")
    if strangers := set(flags.approximate) - set(flags.cases):
        parser.error(f"--approximate names {', '.join(strangers)}, which is not among the cases")
    print("| case | terms |", " | ".join(head for head, _ in COLUMNS.values()), "|")
    print("|---" * (len(COLUMNS) + 2) + "|")
    disagreements = []
    for case in flags.cases:
        csva, gordion = measure_csva(case, flags), {}
        if flags.gordion:
            with TemporaryDirectory() as folder, Interpreter(executables[case], folder) as program:
                try:
                    gordion = measure_gordion(program, case, csva["generators"])
                finally:
                    program.kill()
            if not agree(case, csva, gordion):
                disagreements.append(f"{case}: csva has {csva}, and Gordion {gordion}")
        cells = " | ".join(cell(name, csva, gordion) for name in COLUMNS)
        print(f"| `{case.replace('/', '` ', 1)} | {csva['terms']:.1e} | {cells} |", flush=True)
    if disagreements:
        sys.exit("\n".join(disagreements))


if __name__ == "__main__":
    main()
