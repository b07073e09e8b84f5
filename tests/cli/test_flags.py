"""Every flag of every command changes the work that is done, or is refused by name.

Most lines are followed only as far as their first long work. The others are run.
"""

import argparse
import json
import os
import re

import pytest

from csva.cli import arguments
from harness import ROOT, command

VALUES = dict(
    pair.partition("=")[::2]
    for pair in """compact=y=2 term=2x2=0.1 flavors=2 no-pi-flux matrix-size=21 generators=4
    observables=12 fermion-generators=3 fermion-observables=10 length=8 prune approximate
    keep-curvature add-generator=2x2 remove-generator=xyXY lambda=9 mass=3 mass2=4 word=2x1
    spectrum=A2- momentum=pi,0 method=newton precision=mixed budget=7 tolerance=1e-5
    svd-cutoff=1e-3 diagnostics modes devices=2 stream seed=3 potential project samples=5
    replicas=5 thin=2 part=1/2 every=2 levels=2 eigenvalues=2x2 smear=2 bins=5
    executor=direct project-levels=2 project-intervals=2 groups=2 action=symanzik
    speed-of-light""".split()
)
RUN = {"json": "", "out": "a.h5", "csv": "a.csv", "plot": "a.png", "overwrite": ""}
ELSEWHERE = {"representation", "help", "distributed", "resume", "start", "best-generators"}
ELSEWHERE |= {"dry-run", "extend", "like", "through", "steps", "memory"}
"""These need more than a value, and have tests of their own."""
LOOPS = "QCD2h --generators 2 --observables 8 --fermion-generators 1 --fermion-observables 6"
MASTER = "YM2h --representation master --matrix-size 13"
ENSEMBLE = ROOT / "tests" / "formats" / "ensemble-1.h5"
LINES = [
    *(
        f"{name} {system} {rest}"
        for system in (LOOPS, MASTER)
        for name, rest in {
            "run": "--lambda 8 --spectrum A1+",
            "compare": "--lambda 8 --spectrum A1+",
            "build": "",
            "show": "xyXY",
            "rank": "--lambda 8",
            "dispersion": "--lambda 8",
            "decay": "--lambda 8 A1+",
            "scatter": "--lambda 8 A1+",
        }.items()
        if (name, system) != ("scatter", LOOPS)
    ),
    "scatter QCD1h --lambda 8 A1+",
    "converge QCD2h --lambda 8 --spectrum A1+",
    f"converge {MASTER} --lambda 8 --spectrum A1+",
    "sample YM2h --lambda 8 --matrix-size 13 --out new.h5",
    f"measure {ENSEMBLE} --spectrum A1+",
    "continuum YM2h",
    "deconfinement YM2h",
]
FIRST_WORK = [
    "csva.scan.driver.scan",
    "csva.master.ensemble.production.make",
    "csva.master.ensemble.ensemble.Ensemble._series",
    "csva.master.representation.MasterField.summary",
    "csva.master.scan.MasterScan.least_seconds",
    "csva.studies.truncation.loop_ladder.climb",
    "csva.studies.continuum.study.grown",
    "csva.studies.deconfinement.study.grown",
    *(
        f"csva.loops.representation.LoopList.{name}"
        for name in ("prepare", "build_part", "show", "rank_generators")
    ),
]


def flags_of(name):
    parser = argparse.ArgumentParser()
    for group in arguments._COMMANDS[name][1]:
        group(parser)
    names = (
        action.option_strings[0][2:] for action in parser._actions[1:] if action.option_strings
    )
    return ["no-pi-flux" if name == "pi-flux" else name for name in names]


class Reached(BaseException):
    pass


def described(given):
    if hasattr(given, "theory") and hasattr(given, "truncation"):
        return repr([given.theory, given.truncation, getattr(given, "request", None)])
    return repr(given)


@pytest.mark.parametrize(
    "line", LINES, ids=lambda line: "-".join(line.split()[:2]).partition("/")[0]
)
def test_a_flag_reaches_the_work_or_is_refused_by_name(line, monkeypatch, capsys, tmp_path):
    def reached(*given, **named):
        text = " ".join(map(described, [*given, named]))
        raise Reached(re.sub(r"began=[\d.]+|0x\w+", "", text))

    def outcome(line):
        try:
            status, _, err = command(line, capsys)
        except Reached as work:
            return str(work), None
        assert status == 2, line
        return None, err

    monkeypatch.chdir(tmp_path)
    for work in FIRST_WORK:
        monkeypatch.setattr(work, reached)
    usual, refusal = outcome(line)
    if refusal:
        assert "master" in refusal
        return
    assert outcome(line)[0] == usual
    faults = {}
    # `compare` begins in float64, pure glue has no flux to decline, and 4 draws cannot be thinned.
    moot = {"compare": "precision", "measure": "every"}.get(name := line.split()[0])
    moot = {moot, "no-pi-flux" * ("YM" in line)}
    if not line.startswith(f"run {LOOPS}"):  # Elsewhere it only prints more.
        moot.add("diagnostics")
    for flag in set(flags_of(name)) - ELSEWHERE - set(RUN) - moot:
        work, refusal = outcome(f"{line} --{flag} {VALUES[flag]}")
        word = flag.removeprefix("no-").split("-")[0].removesuffix("s")[:5].removesuffix("2")
        names = (word, repr(VALUES[flag].partition("=")[0].lower()))
        if work == usual or (refusal and not any(own in refusal.lower() for own in names)):
            faults[flag] = refusal or "ignored"
    assert not faults


@pytest.mark.slow
@pytest.mark.parametrize(
    "line",
    [
        "run YM1e --representation master --matrix-size 13 --lambda 3",
        "compare YM1e --representation master --matrix-size 13 --lambda 3",
        "converge YM1e --representation master --matrix-size 13 --lambda 3 --budget 1",
        "sample YM1e --matrix-size 13 --lambda 3",
        f"measure {ENSEMBLE}",
        "run YM1h --lambda 6",
        "compare YM1h --lambda 6",
        "converge YM1h --lambda 6 --budget 1",
        "dispersion QCD1h --lambda 6 --steps 1",
    ],
    ids=lambda line: "-".join(line.split()[:2])[:16],
)
def test_the_flags_of_output_write_their_files(line, monkeypatch, capsys, tmp_path):
    monkeypatch.chdir(tmp_path)
    own = {flag: RUN[flag] for flag in flags_of(line.split()[0]) if flag in RUN}
    for name in filter(None, own.values()):
        (tmp_path / name).write_text("")
    status, out, err = command(" ".join([line, *(f"--{k} {v}" for k, v in own.items())]), capsys)
    assert status == 0, err
    assert json.loads(out)["theory"]
    assert all(os.path.getsize(name) for name in own.values() if name)
