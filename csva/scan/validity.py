"""The signs of an invalid point that every representation shares. Each check returns warnings."""

import numpy as np

from csva.results.point import Spectrum


def frequencies(spectrum: Spectrum, unstable: list[str], what: str) -> list[str]:
    unreal = [name for name, modes in spectrum.items() if np.isnan(modes).any()]
    unstable = [name for name in unstable if name not in unreal]
    faults = (
        (unreal, f"a {what} frequency is not real in"),
        (unstable, f"the {what} curvature is no longer positive in"),
    )
    return [f"{fault} {', '.join(names)}" for names, fault in faults if names]
