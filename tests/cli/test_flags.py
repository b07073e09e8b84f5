"""Options are declared once, and each flag changes the work that is done or is refused by name."""

import inspect
import json
import os
import re
import shutil
import subprocess
import sys

import pytest

import csva
from csva.cli import arguments
from csva.options.scans import FILES
from csva.options.systems import BUILD
from harness import ROOT, command

VALUES = dict(
    pair.partition("=")[::2]
    for pair in """compact=y=2 terms=2x2=0.1 matrix_size=21 generators=4 observables=12
    fermion_generators=3 fermion_observables=10 length=8 add_generators=2x2 remove_generators=xyXY
    couplings=9 mass=3 words=2x1 spectrum=A2- momentum=pi,0 method=newton precision=mixed
    tolerance=1e-5 samples=5 executor=direct action=symanzik""".split()
)
"""For the options to which 2 would mean nothing new."""
OUTPUTS = {"--json": "", "--out": "a.h5", "--csv": "a.csv", "--plot": "a.png", "--overwrite": ""}
LOOPS = "QCD2h --generators 2 --observables 8 --fermion-generators 1 --fermion-observables 6"
GLUE = "YM2h --generators 2 --observables 8"
MASTER = "YM2h --representation master --matrix-size 13"
ENSEMBLE = ROOT / "tests" / "formats" / "ensemble-1.h5"
NEW_OPTION = """
    bend: int = option(0, "How far to bend the links, unlike `potential`.", "N", count("the bend"))
"""
ITS_USE = """
import inspect, sys, csva, csva.cli.main, csva.scan.driver

def scan(representation, request, *_):
    print(request.settings.bend, request.to_json().get("bend"))
    raise csva.InputError("reached")

csva.scan.driver.scan = scan
for flags in ("--bend 3", "", "--bend 0", "--bend 3 --representation loops"):
    csva.cli.main.run(f"run YM1h --representation master {flags}".split())
csva.cli.main.run(["measure", sys.argv[1], "--bend", "4"])
try:
    csva.load(sys.argv[1]).result(bend=5)
except csva.InputError:
    print(inspect.signature(csva.System.scan).parameters["bend"].default)
print("bend: How far to bend" in csva.Ensemble.result.__doc__)
csva.cli.main.run(["run", "--help"])
"""


def test_an_option_is_added_by_its_declaration_alone(tmp_path):
    package = shutil.copytree(ROOT / "csva", tmp_path / "csva")
    declarations, title = package / "options" / "scans.py", "    potential: bool = option("
    declarations.write_text(declarations.read_text().replace(title, NEW_OPTION + title))
    program = [sys.executable, "-c", ITS_USE, ENSEMBLE]
    done = subprocess.run(program, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert done.stdout.splitlines()[:6] == ["3 3", "0 None", "4 4", "5 5", "None", "True"]
    assert "--bend N How far to bend the links, unlike --potential. By default 0." in " ".join(
        done.stdout.split()
    )
    assert "the bend must be at least 1, not 0" in done.stderr
    assert "--bend applies only to --representation master" in done.stderr


def test_a_keyword_that_is_no_option_is_refused():
    system = csva.build("YM1h", representation="master")
    with pytest.raises(TypeError, match=r"System\.scan\(\) got an unexpected .* 'sampling'"):
        system.scan(3, sampling={"seed": 2})
    with pytest.raises(TypeError, match="'potential'"):
        system.sample(3, potential=True)


@pytest.mark.parametrize("representation", ["loops", "master"])
def test_the_defaults_that_a_signature_shows_are_no_choices(representation, monkeypatch):
    def defaults(function):
        parameters = inspect.signature(function).parameters.values()
        return {p.name: p.default for p in parameters if p.default is not p.empty}

    requests = []
    monkeypatch.setattr("csva.scan.driver.scan", lambda _, request, *__: requests.append(request))
    monkeypatch.setattr("csva.scan.driver.warn_of", lambda result: result)
    system = csva.build("YM1e", **defaults(csva.build) | {"representation": representation})
    system.scan(3)
    system.scan(3, **defaults(system.scan))
    assert requests[0] == requests[1]


class Reached(BaseException):
    pass


def described(given):
    if hasattr(given, "theory") and hasattr(given, "truncation"):
        return repr([given.theory, given.truncation, getattr(given, "source", None)])
    return repr(given)


@pytest.mark.parametrize(
    "line",
    [
        f"run {LOOPS} --lambda 8 --spectrum A1+",
        f"run {MASTER} --lambda 8 --spectrum A1+",
        f"compare {LOOPS} --lambda 8 --spectrum A1+",
        f"compare {MASTER} --lambda 8 --spectrum A1+",
        f"measure {ENSEMBLE} --spectrum A1+",
        "sample YM2h --lambda 8 --matrix-size 13 --out new.h5",
    ],
    ids=lambda line: "-".join(line.split()[:2]).partition("/")[0],
)
def test_a_flag_reaches_the_work_or_is_refused_by_name(line, monkeypatch, capsys, tmp_path):
    def reached(*given, **named):
        text = " ".join(map(described, [*given, named]))
        raise Reached(re.sub(r"began=[\d.]+|0x\w+", "", text))

    def outcome(line):
        """What the work was given, or else the refusal."""
        try:
            status, _, refusal = command(line, capsys)
        except Reached as work:
            return str(work), None
        assert status == 2, line
        return None, refusal.lower()

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("csva.scan.driver.scan", reached)
    monkeypatch.setattr("csva.master.ensemble.production.make", reached)
    usual, _ = outcome(line)
    assert usual
    assert outcome(line)[0] == usual
    moot = {"representation", *FILES}
    if "QCD" not in line:  # There is no flux to decline, and the diagnostics only print more.
        moot |= {"pi_flux", "diagnostics"}
    if line.startswith("compare"):  # It builds its system as `run` does.
        moot |= BUILD.keys()
    faults = {}
    for name, option in arguments.COMMANDS[line.split()[0]].options.items():
        if name in moot or not option.flag:
            continue
        value = VALUES.get(name, "2") if option.metavar else ""
        flag = "--no-pi-flux" if name == "pi_flux" else option.flag
        work, refusal = outcome(f"{line} {flag} {value}")
        stem = option.flag[2:].split("-")[0].rstrip("s2")[:5]
        if work == usual or (refusal and stem not in refusal and repr(value[:1]) not in refusal):
            faults[flag] = refusal or "ignored"
    assert not faults


@pytest.mark.slow
@pytest.mark.parametrize(
    "line",
    [
        "sample YM1e --matrix-size 13 --lambda 3 --samples 4",
        f"measure {ENSEMBLE}",
        f"run {GLUE} --lambda 6",
        f"compare {GLUE} --lambda 6 --precision float32",
        "converge YM1e --lambda 4 --budget 0.1",
        f"dispersion {GLUE} --lambda 6 --steps 1 --through pi,0",
    ],
    ids=lambda line: "-".join(line.split()[:2])[:16],
)
def test_the_flags_of_output_write_their_files(line, monkeypatch, capsys, tmp_path):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(SystemExit):
        command(f"{line.split()[0]} --help", capsys)
    usage = capsys.readouterr().out.partition("\n\n")[0]
    outputs = {flag: name for flag, name in OUTPUTS.items() if f"[{flag}" in usage}
    for name in filter(None, outputs.values()):
        (tmp_path / name).write_text("")
    status, out, err = command(" ".join([line, *map(" ".join, outputs.items())]), capsys)
    assert status == 0, err
    assert json.loads(out)["theory"]
    assert all(os.path.getsize(name) for name in outputs.values() if name)
