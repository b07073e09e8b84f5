"""How long a coupling is tuned and sampled. These two numbers and the seed repeat it anywhere."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from csva.errors import InputError
from csva.numbers import items_of, whole_number

REPLICAS = 8
"""On a CPU. An error from so many is itself known to a quarter."""
LEAST_TUNING = 8
"""Updates, which leave a twentieth of the pilot's error in ψ."""
_USUAL_TUNING = 12
LEAST_SAMPLES = 4
"""One draw to choose the lightest generators, and three to measure them."""
_TRAINING_SHARE = 0.2
"""Of the number of updates, which is about that of the draws."""
_MOST = 10**7
Samples = int | str | Iterable[int | str]


def tuning_for(samples: int) -> int:
    """The updates for so many draws: half as many to as many, so that ψ's noise falls with theirs.

    It goes in steps, because a run against the clock must end its tuning before it knows its draws.
    """
    if samples < LEAST_TUNING:
        return LEAST_TUNING
    return _USUAL_TUNING << max((samples // _USUAL_TUNING).bit_length() - 1, 0)


def fewest_samples(tuning: int) -> int:
    """The fewest draws that get this tuning."""
    return {LEAST_TUNING: LEAST_SAMPLES, _USUAL_TUNING: LEAST_TUNING}.get(tuning, tuning)


def next_tuning(tuning: int) -> int | None:
    """The next length of tuning that `tuning_for` gives, or None if it never gives this one."""
    if tuning != tuning_for(fewest_samples(tuning)):
        return None
    return _USUAL_TUNING if tuning == LEAST_TUNING else 2 * tuning


def training_draws(tuning: int, least: int) -> int:
    """How many draws sample every generator, or none if no least number is needed.

    More would choose the lightest combinations better than the later draws measure them.
    """
    return max(round(_TRAINING_SHARE * tuning), least) if least else 0


class RunLength(NamedTuple):
    tuning: int
    samples: int

    @classmethod
    def of(cls, samples: int) -> "RunLength":
        return cls(tuning_for(samples), samples)

    @classmethod
    def usual(cls, project: bool = False) -> "RunLength":
        return cls.of(LEAST_TUNING if project else _USUAL_TUNING)

    def spelled(self) -> int | str:
        return (
            self.samples if self == RunLength.of(self.samples) else f"{self.tuning}+{self.samples}"
        )


def _run_length_from(given: float | str, fewest: int) -> RunLength:
    *tuning, samples = given.rsplit("+", 1) if isinstance(given, str) else [given]
    run_length = RunLength.of(max(count := whole_number(samples, "the number of samples"), 1))
    if not fewest <= count <= _MOST:
        raise InputError(f"the number of samples lies from {fewest} to {_MOST}, not {count}")
    if tuning:
        run_length = run_length._replace(
            tuning=whole_number(tuning[0], "the number of tuning updates")
        )
    if not LEAST_TUNING <= run_length.tuning <= _MOST:
        raise InputError(
            f"the tuning takes from {LEAST_TUNING} to {_MOST} updates, not {tuning[0]}"
        )
    return run_length


def run_lengths_from(given: Samples, fewest: int = LEAST_SAMPLES) -> tuple[RunLength, ...]:
    """The run lengths of 30, of "12+30" for 12 updates and 30 draws, or of a list of them."""
    run_lengths = tuple(_run_length_from(item, fewest) for item in items_of(given))
    if not run_lengths:
        raise InputError("no number of samples was given")
    return run_lengths


def spelled(run_lengths: Sequence[RunLength]) -> int | str:
    """These as `--samples` takes them: one for all the couplings, or one for each."""
    spellings = [run_length.spelled() for run_length in run_lengths]
    return spellings[0] if len(set(spellings)) == 1 else ",".join(map(str, spellings))
