"""Input as people type it gives the same as clean input, or is refused with its cause."""

import re
import shlex

import pytest

from csva.cli import arguments
from csva.cli.examples import EXAMPLES
from csva.cli.flags import keywords
from csva.numbers import gigabytes_from, seconds_from, whole_number
from csva.options.systems import THEORY
from csva.theory import spelling
from csva.theory.theories import theory_named
from harness import command

COMMANDS = [name for name in EXAMPLES if name]


@pytest.mark.parametrize(
    ("theory", "name", "letters"),
    [
        ("YM2h", "plaquette", "xyXY"),
        ("YM2h", " Plaquette\r", "xyXY"),
        ("YM1h", "plaquette", "x"),
        ("YM2e", "2x3", "xxyyyXXYYY"),
        ("YM2e", "2 × 3", "xxyyyXXYYY"),
        ("YM2e", "W(2,3)", "xxyyyXXYYY"),
        ("YM2e", "figure-eight", "xyxYXyXY"),
        ("YM3e", "chair", "xyXzYZ"),
        ("YM2h", "\ufeff“xyXY”", "xyXY"),
    ],
)
def test_a_loop_answers_to_its_common_name(theory, name, letters):
    lattice = theory_named(theory).lattice
    assert spelling.spell(spelling.read(name, lattice)[1]) == letters


def test_the_polyakov_loop_winds_the_compact_axis():
    lattice = theory_named("YM3h", {"z": 3}).lattice
    assert spelling.spell(spelling.read("Polyakov", lattice)[1]) == "zzz"


def test_lists_part_at_commas_but_not_within_a_rectangle():
    assert spelling.listed("['1x2', W(2,2); AA\t\r\nxyXY,]") == ["1x2", "W(2,2)", "AA", "xyXY"]
    flags = arguments.parse(["run", "YM2e", "--term", "1x2=0.5,2x2=-1;W(1,3)=2,"])
    assert keywords(flags, THEORY)["terms"] == {"1x2": 0.5, "2x2": -1, "W(1,3)": 2}


def test_lists_of_names_need_no_quotes():
    flags = arguments.parse("run --word 1x2, 2x2, AA YM2h --spectrum A1+, 0-- --json".split())
    assert (flags.theory, flags.json) == ("YM2h", True)
    assert spelling.listed(flags.words) == ["1x2", "2x2", "AA"]
    assert spelling.listed(flags.spectrum) == ["A1+", "0--"]
    flags = arguments.parse("measure --mass -0.5 −1e-1, --momentum -pi, pi/2 1.h5".split())
    assert (flags.mass, flags.momentum, flags.ensemble) == (["-0.5 −1e-1,"], ["-pi, pi/2"], "1.h5")


@pytest.mark.parametrize(
    ("seconds", "spellings"),
    [
        (900, "900|900 s|9e2|15min|15M|0.25h|0.25 h|0:15:00|00:15:00|0-0:15|14m60s"),
        (5400, "1h30m|1h 30min|1 hour, 30 minutes|1:30:00|0-01:30|0h90m"),
        (86_400, "1d|1 day|24:00:00|1-0|1-00:00|1-00:00:00|1–00:00:00"),
        (2 * 86_400 + 3 * 3600 + 4 * 60 + 5, "2-03:04:05|2d3h4m5s|51:04:05"),
    ],
)
def test_a_budget_is_spelled_with_units_or_as_slurm_spells_it(seconds, spellings):
    assert {seconds_from(text) for text in spellings.split("|")} == {seconds}


def test_sizes_and_counts_take_their_usual_forms():
    assert {gigabytes_from(text) for text in ("2", "2G", "2 GB", "2000MB")} == {2}
    assert {whole_number(text, "it") for text in ("16", "16.0", "+16", "1.6e1")} == {16}


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("run YM2h --word 0x3", "at least 1"),
        ("run YM2h --word plaquete", "2x3"),
        ("run YM2h --word polyakov", "--compact"),
        ("run YM2h --word chair", "lacks"),
        ("run YM2h --spectrum 7++", "unknown channel"),
        ("run YM2h --lambda 1,000", "ambiguous"),
        ("run YM2h --generators 4.5", "whole number"),
        ("converge YM2h --budget 1,800", "number of seconds"),
        ("converge YM2h --budget 1,800s", "number of seconds"),
        ("converge YM2h --budget 1:30", "1h30m or 1m30s"),
        ("converge YM2h --budget 1h30", "such as 15min"),
        ("converge YM2h --budget 3weeks", "such as 15min"),
        ("converge YM2h --budget 0-00:00", "positive"),
        ("converge YM2h --budget 400d", "more than a year"),
        ("sample --extend a.h5 --resume", "takes no --resume"),
        ("sample --extend a.h5 --distributed 1,2", "HOST:PORT,RANK,SIZE"),
        ("table --csv a.h5", "required: RESULT"),
        ("table absent.h5", "no result file"),
        ("table a.h5 --csv --json", "cannot both"),
        ("table a.h5 --latex --json", "cannot both"),
    ],
)
def test_what_cannot_be_read_is_refused_with_its_cause(line, cause, capsys):
    status, out, err = command(line, capsys)
    assert (status, out) == (2, "")
    assert cause in err


@pytest.mark.parametrize("name", COMMANDS)
def test_help_has_examples_that_parse(name, capsys):
    assert COMMANDS == list(arguments.COMMANDS)
    with pytest.raises(SystemExit):
        arguments.parse([name, "--help"])
    text = capsys.readouterr().out
    examples = re.findall(r"^  csva (.*)", text, re.MULTILINE)
    assert {arguments.parse(shlex.split(line)).command for line in examples} == {name}
