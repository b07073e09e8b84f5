"""The scattering of two equal mesons at threshold."""

from csva.errors import InputError
from csva.studies.decays.levels import Rung, StudiedLevel
from csva.studies.decays.result import Scattering
from csva.system import System


def scatter(
    system: System | str, coupling: float, level: str, *, mass: float | None = None
) -> Scattering:
    """Find the 2 → 2 amplitude of two equal mesons at rest, in QCD1h.

    Args:
        system: A loop list of QCD1h, or that name for its default truncation.
        coupling: λ.
        level: Such as `"pi_1link"`, `"A1+"` or `"A2-[1]"`.
        mass: The fermion's. By default 2.

    Returns:
        The amplitude at the system's truncation, with its error.
    """
    meson = StudiedLevel.of(system, coupling, level, mass, "an amplitude")
    if meson.loops.theory.name != "QCD1h":
        raise InputError("2 → 2 amplitudes are computed only for the mesons of QCD1h")
    top = meson.rung()
    from csva.loops.spectrum.threshold import threshold_amplitude

    def measure(rung: Rung) -> list[float]:
        return [threshold_amplitude(rung.decays, meson.channel, meson.number)]

    (amplitude,) = measure(top)
    error, ladder, warnings, _ = meson.errors(top, [amplitude], measure)
    return Scattering(meson.name, top.energy, amplitude, error, ladder, warnings, top.result)
