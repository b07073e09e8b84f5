"""Time csva, and Gordion beside it on the same work, and check that they agree."""

import argparse
import json
import os
import re
import sys
import tempfile
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from csva.budget import cores
from csva.numbers import couplings_from
from watched import Phase, Watched, whole

QUICK = ["YM2h/4/16", "YM2e/4/24"]
FULL = [*QUICK, "YM2e/6/24", "YM3h/4/16", "YM2h/4/20"]
SPECTRA = "--method newton --spectrum all"
FLOW_REPEATS = 3
SHORT_RUN = 5.0
"""Seconds, below which a whole run is the best of three."""


@dataclass
class Measured:
    phases: dict[str, Phase] = field(default_factory=dict)
    terms: int = 0
    energy: float | None = None
    """At the last coupling, by Newton's method."""
    remarks: list[str] = field(default_factory=list)
    device: str = ""


def grid(theory: str) -> str:
    return "10:3:0.4375" if theory == "YM3h" else "10:2:0.4"


def reply(phase: Phase) -> Any:
    return json.loads(re.findall(r"reply (.*)", phase.output)[-1])


def worker(case: list[str], folder: Path) -> Watched:
    command = [sys.executable, str(Path(__file__).resolve().with_name("worker.py")), *case]
    return Watched(command, folder, environment_in(folder))


def environment_in(folder: Path) -> dict[str, str]:
    caches = {"CSVA_CACHE_DIR": str(folder), "JAX_COMPILATION_CACHE_DIR": str(folder / "jax")}
    return os.environ | caches


def whole_run(case: list[str], folder: Path, flags: str) -> Phase:
    line = f"-m csva run {case[0]} --generators {case[1]} --observables {case[2]} {flags}"
    return whole([sys.executable, *line.split()], folder, environment_in(folder))


def approximate_build(case: list[str]) -> Phase:
    with tempfile.TemporaryDirectory() as folder:
        builder = worker([*case, "approximate"], Path(folder))
        builder.phase("warm_up")
        built = builder.phase("observables", "equations")
        builder.close()
    return built


def measure_csva(case: list[str], folder: Path, checked: bool, kernel: bool) -> Measured:
    """The build and the scan each have a process of their own, as a user's would."""
    builder, own = worker(case, folder), Measured()
    own.phases = {name: builder.phase(name) for name in ("warm_up", "observables", "equations")}
    own.remarks.append(
        f"start-up and numba: {own.phases['warm_up'].seconds:.1f} s, not in the build"
    )
    own.terms = reply(own.phases["equations"])["terms"]
    builder.close()
    stored = sum(path.stat().st_size for path in folder.glob("*/*"))
    scanner = worker(case, folder)
    scanner.phase("warm_up", "equations")
    scan = own.phases["scan"] = scanner.phase(f"scan {grid(case[0])} continuation")
    own.device = reply(scan)["device"]
    peak = max(phase.peak for phase in own.phases.values())
    own.remarks += [
        f"scan: {reply(scan)['evaluations']} flow evaluations;"
        f" its time includes importing JAX and {reply(scan)['jit']:.1f} s of JIT",
        f"bytes per term: {stored / own.terms:.2f} stored, {peak / own.terms:.2f} at the peak",
    ]
    if stopped := reply(scan)["stopped"]:
        own.remarks.append(f"the scan is incomplete: {stopped}")
    if checked:
        newton = scanner.phase(f"scan {grid(case[0])} newton")
        own.energy = reply(newton)["energy"][-1]
        own.remarks.append(f"the same scan by Newton's method: {newton.seconds:.1f} s")
    if kernel:
        times = reply(scanner.phase("kernel"))
        own.phases["flow"] = Phase(times["ours"], scan.peak, "")
        own.phases["scipy"] = Phase(times["scipy"], 0, "")
        ours, scipy, stream = (times[key] / own.terms * 1e9 for key in ("ours", "scipy", "stream"))
        own.remarks.append(
            f"ns per term: kernel {ours:.2f}, SciPy CSR {scipy:.2f}, memory bandwidth {stream:.2f}"
        )
    scanner.close()  # It holds most of a GPU's memory.
    run = partial(whole_run, case, folder, f"--lambda {grid(case[0])}")
    runs = [run()]
    runs += [run() for _ in range(2 * (runs[0].seconds < SHORT_RUN))]
    own.phases["run"] = min(runs, key=lambda phase: phase.seconds)
    if checked:
        whole_run(case, folder, f"{SPECTRA} --lambda 10")  # It warms the caches.
        own.phases["spectra"] = whole_run(case, folder, SPECTRA)
    return own


def measure_gordion(executable: Path, case: list[str], folder: Path) -> Measured:
    """The Euclidean minimiser of the tested commit leaves out the entropy, so it is not run."""
    from csva.loops.generators import shapes_up_to
    from csva.loops.observables.enumeration import Kind
    from csva.theory.theories import theory_named

    theory, peer = theory_named(case[0]), Measured()
    shapes = shapes_up_to(int(case[1]), theory.lattice, Kind.LOOP)
    gordion = Watched([str(executable.resolve())], folder, dict(os.environ))
    gordion.phase("set approx false", "set autosave false")
    peer.phases["observables"] = gordion.phase(f"build obs {case[2]}")
    added = [f"generator add ({shape.order}) {shape}" for shape in shapes if shape.order > 4]
    forms = (
        ["build curvature all", "build lagrange all"] if theory.hamiltonian else ["build curvature"]
    )
    peer.phases["equations"] = gordion.phase(*added, "build gradient", *forms, "build geodesics")
    peer.terms = int(re.findall(r"terms:\s*(\d+)", gordion.phase("print geostats").output)[0])
    if theory.hamiltonian:
        steps = [
            line
            for c in couplings_from(grid(case[0]))
            for line in (f"set lambda {c}", "do minimize")
        ]
        peer.phases["scan"] = gordion.phase(*steps)
        peer.energy = float(re.findall(r"Hamiltonian = (\S+)", gordion.phase("eval ham").output)[0])
        flows = [gordion.phase("eval geodesics 1") for _ in range(FLOW_REPEATS)]
        peer.phases["flow"] = min(flows, key=lambda phase: phase.seconds)
        peer.phases["run"] = peer.phases["scan"]
    gordion.close()
    return peer


def report(name: str, own: Measured, peer: Measured) -> None:
    print(f"\n{name}: {own.terms} terms")
    print(f"{'':12}{'csva s':>10}{'MB':>7}{'Gordion s':>11}{'MB':>7}{'ratio':>7}")
    for side in (own, peer):
        if parts := [
            side.phases[key] for key in ("observables", "equations") if key in side.phases
        ]:
            side.phases["build"] = Phase(
                sum(p.seconds for p in parts), max(p.peak for p in parts), ""
            )
    for key in ("observables", "equations", "build", "flow", "scan", "run"):
        if ours := own.phases.get(key):
            line = f"{key:12}{ours.seconds:10.4g}{ours.peak / 1e6:7.0f}"
            if theirs := peer.phases.get(key):
                ratio = theirs.seconds / ours.seconds
                line += f"{theirs.seconds:11.4g}{theirs.peak / 1e6:7.0f}{ratio:7.1f}"
            print(line)
    print(*own.remarks, sep="\n", flush=True)


def table(found: dict[str, tuple[Measured, Measured]]) -> None:
    """In Markdown, as docs/reference/performance.md has it."""
    first = next(iter(found.values()))[0]
    start = first.phases["warm_up"].seconds
    print(f"\nDevice: {first.device}. Cores: {cores()}. First use, with numba: {start:.0f} s.\n")
    print(
        "| case | terms | build, s | flow, ms | SciPy, ms | first scan, s | run, s | run, MB",
        end="",
    )
    print(" | spectra, bytes a term | approximate, s |", "|---" * 10 + "|", sep="\n")
    for name, (own, peer) in found.items():
        cells = ["`{}` {}".format(*name.split("/", 1)), f"{own.terms:.1e}"]
        for key, unit in (("build", 1), ("flow", 1e3), ("scipy", 1e3), ("scan", 1), ("run", 1)):
            ours, theirs = own.phases.get(key), peer.phases.get(key)
            cells.append(f"{unit * ours.seconds:.3g}" if ours else "–")
            if ours and theirs:
                cells[-1] += f" / {unit * theirs.seconds:.3g} ({theirs.seconds / ours.seconds:.1f})"
        peaks = (side.phases["run"].peak for side in (own, peer) if "run" in side.phases)
        cells.append(" / ".join(f"{peak / 1e6:.0f}" for peak in peaks))
        spectra, split, plain = map(own.phases.get, ("spectra", "approximate", "build"))
        cells.append(f"{spectra.peak / own.terms:.3g}" if spectra else "–")
        cells.append(
            f"{split.seconds:.3g} ({split.seconds / plain.seconds:.0f})" if split and plain else "–"
        )
        print("|", " | ".join(cells), "|")


def agree(theory: str, own: Measured, peer: Measured) -> bool:
    """In `YM3h` Gordion also counts terms that cancel to 1e-17, so there the energy decides."""
    excess = peer.terms - own.terms
    print(f"Gordion has {excess} more terms")
    sound = excess >= 0 if theory == "YM3h" else excess == 0
    if peer.energy is not None and own.energy is not None:
        print(f"Newton energies at the last coupling differ by {abs(peer.energy - own.energy):.1e}")
        sound &= abs(peer.energy - own.energy) < 1e-7
    print("the programs agree" if sound else "DISAGREEMENT", flush=True)
    return sound


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help="such as YM2h/4/16; default: the quick set")
    parser.add_argument("--full", action="store_true", help="all five cases: an hour with Gordion")
    parser.add_argument("--gordion", type=Path, help="a folder with gordion-YM2h and so on")
    parser.add_argument("--no-kernel", action="store_true", help="SciPy needs 25 bytes a term")
    parser.add_argument("--alone", nargs="+", default=[], help="further cases, without Gordion")
    parser.add_argument("--approximate", nargs="+", default=[], help="cases to build that way too")
    flags = parser.parse_args()
    beside = flags.cases or (FULL if flags.full else QUICK)
    for name in [*beside, *flags.alone]:
        if not re.fullmatch(r"YM\w+/\d+/\d+", name):
            parser.error(f"a case is written like YM2h/4/16, not {name}")
    if strangers := set(flags.approximate) - {*beside, *flags.alone}:
        parser.error(f"--approximate names {', '.join(strangers)}, which is not among the cases")
    executables = {n: flags.gordion / f"gordion-{n.split('/')[0]}" for n in beside if flags.gordion}
    for executable in executables.values():
        if not os.access(executable, os.X_OK):
            parser.error(f"there is no executable {executable}")
    # Without stored bytecode, a warm run would mostly time Python's compiling of the libraries.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    agreed, found = True, {}
    with tempfile.TemporaryDirectory() as machine_code:
        os.environ["NUMBA_CACHE_DIR"] = machine_code  # The first case meets a new machine.
        for name in dict.fromkeys([*beside, *flags.alone]):
            case, gordion = name.split("/"), executables.get(name)
            with tempfile.TemporaryDirectory() as folder:
                checked = bool(gordion) and case[0].endswith("h")
                own = measure_csva(case, Path(folder), checked, not flags.no_kernel)
                if name in flags.approximate:
                    own.phases["approximate"] = approximate_build(case)
                peer = measure_gordion(gordion, case, Path(folder)) if gordion else Measured()
            report(name, own, peer)
            found[name] = own, peer
            if gordion:
                agreed &= agree(case[0], own, peer)
    table(found)
    sys.exit(0 if agreed else 1)


if __name__ == "__main__":
    main()
