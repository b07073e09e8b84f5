"""The signs of an invalid point that every representation shares. Each check returns warnings."""

import numpy as np

from csva.cautions import Caution, Code
from csva.results.point import Spectrum


def frequencies(spectrum: Spectrum, unstable: list[str], what: str) -> list[str]:
    unreal = [name for name, modes in spectrum.items() if np.isnan(modes).any()]
    unstable = [name for name in unstable if name not in unreal]
    faults: tuple[tuple[Code, list[str], str], ...] = (
        ("frequency_not_real", unreal, f"a {what} frequency is not real in"),
        ("curvature", unstable, f"the {what} curvature is no longer positive in"),
    )
    return [
        Caution(code, f"{fault} {', '.join(names)}", names)
        for code, names, fault in faults
        if names
    ]
