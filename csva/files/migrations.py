"""All that reads formats 1 to 3: a stored document is brought up to today's as it is loaded."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import h5py
from numpy.typing import NDArray

from csva.cautions import Code
from csva.files import kinds
from csva.theory.channels import pion_of
from csva.theory.mesons import MEANINGS
from csva.theory.theories import theory_named

Header = dict[str, Any]
Datasets = dict[str, NDArray[Any]]

_WORDINGS: dict[str, Code] = {
    "too high for its generators": "spurious_level",
    "truncation error": "truncation_error",
    "curvature (has changed|is no longer)": "curvature",
    r"\| = \S+ exceeds": "loop_too_large",
    "is the strong-coupling phase": "wrong_phase",
    "centre symmetry": "center_symmetry",
    "Gram matrix": "not_positive",
    "unminimised": "not_minimised",
    "frequency is not real": "frequency_not_real",
    "frequency is infinite": "infinite_frequency",
    "the open path": "broken_reduction",
    "has not settled": "not_settled",
    "first-order transition disagree": "phases_disagree",
    "does not fit the box": "box_too_small",
    "spans over half": "loop_exceeds_box",
    "too short for the string": "lines_too_short",
    "lost in the noise": "unresolved_level",
    "rest on a few configurations": "long_tails",
    "a third too high": "unprojected",
    "still falls with the basis": "basis_error",
}
"""Those of formats 1 and 2, which stored no codes."""
_NAMINGS = {
    "truncation_error": r"(?:% in|too much in) (.+?)(?=, about |, over 50|, and too much|:)",
    "spurious_level": r"left out of (.+)",
    "frequency_not_real": r"not real in (.+)",
    "loop_exceeds_box": r"the loop (\S+)",
    "unresolved_level": r"(?:levels of|the meson|noise leaves) (.+?) (?:are |is |unprojected)",
    "long_tails": r"levels of (.+?) rest on",
    "basis_error": r"the (?:lightest|meson) (.+?) still falls",
    "r_hat": r" for (.+)\): ",
    "autocorrelation": r" of (.+): ",
}
"""By code, where the sentences of formats 1 to 3 list the quantities."""
_PARTNER = "pi_1link"
_PROJECTED_FIELDS = re.compile(r"(\w+/runs/\d+)/carried/(diffusing|fields|lagging)")


def unlisted_datasets(file: h5py.File, header: Header) -> list[str]:
    """The paths of csva's datasets in a file whose header has no list of them."""
    paths: list[str] = []
    file.visit(paths.append)
    states = [path for path in paths if path.startswith(("state/", "checkpoint/"))]
    return [path for path in states if isinstance(file[path], h5py.Dataset)] + [
        f"points/{name}" if key is None else f"points/{name}/{key}"
        for name, keys in header["columns"].items()
        for key in ([None] if keys is None else keys)
    ]


def _code_by_wording(text: str) -> Code:
    return next((code for words, code in _WORDINGS.items() if re.search(words, text)), "other")


def _badly_mixed(code: str, sampling: Mapping[str, Any], replicas: int) -> Iterator[str]:
    """All the quantities that failed a test of mixing, of which format 3 named only the worst."""
    for name, mixing in sampling.items():
        if "[" in name or "potential " in name or None in mixing.values():
            continue
        draws = 2 * mixing["tau_int"] * mixing["effective_samples"] / replicas
        if code == "r_hat" and mixing["r_hat"] ** 2 > 1.1**2 + 30 / draws:
            yield name
        if code == "autocorrelation" and mixing["tau_int"] > max(draws / 20, 1.5):
            yield name


def _quantities_by_wording(
    code: str, text: str, sampling: Mapping[str, Any], replicas: int
) -> list[str] | None:
    lists = re.findall(_NAMINGS[code], text) if code in _NAMINGS else []
    names = [name for listed in lists for name in listed.split(", ")]
    if names and re.search(r"\ba pion ", text):
        return ["pi"]
    if meson := re.search(r"\b(?:a|the) meson( hh| fh)? ", text):
        family = "mesons" + (meson[1] or "").replace(" ", "_")
        names = [name if name in MEANINGS else f"{family} {name}" for name in names]
    return list(dict.fromkeys([*names, *_badly_mixed(code, sampling, replicas)])) or None


def _rename_partner(header: Header, datasets: Datasets) -> None:
    """Name the taste partner that `--spectrum pion` gave under the name of its channel."""
    if header["checkpoint"]:
        return
    theory = theory_named(header["theory"], header["compact"], header["flavors"], header["terms"])
    request = header["request"]
    if not (theory.flavors and theory.hamiltonian and request.get("momentum")):
        return
    momentum, channel = pion_of(theory)
    if (tuple(request["momentum"]), request["spectrum"]) != (momentum.components, [channel.name]):
        return

    def renamed(key: str) -> str:
        return re.sub(rf"^mesons {re.escape(channel.name)}(?=\[|$)", _PARTNER, key)

    for group, keys in header["columns"].items():
        for k, key in enumerate(keys or ()):
            keys[k] = _PARTNER if (group, key) == ("mesons", channel.name) else renamed(key)
            datasets[f"points/{group}/{keys[k]}"] = datasets.pop(f"points/{group}/{key}")
    header["warning_quantities"] = [
        [names and list(map(renamed, names)) for names in point]
        for point in header["warning_quantities"]
    ]


def _causes(ensemble: str, header: Header, datasets: Datasets, i: int) -> dict[str, Any]:
    """Point i's biases by their cause. The potential at all lengths has that of its slope."""
    sizes = {
        name: float(datasets[f"points/biases/{name}"][i])
        for name in header["columns"].get("biases", ())
        if f"biases/{name}" not in header["absent"][i]
    }
    return {
        name: {f"{ensemble}: basis of {re.sub('^potential .*', 'string_tension', name)}": size}
        for name, size in sizes.items()
    }


def _upgrade_master_field(header: Header, datasets: Datasets) -> None:
    if header["request"]["precision"] == "mixed":  # It was another name for this.
        header["request"]["precision"] = "float32"
    for state in filter(None, (header["state"], (header["checkpoint"] or {}).get("state"))):
        state.setdefault("flipped", False)
        state.setdefault("runs", {})
    # The projection's fields lay among the results of the trainings.
    for match in filter(None, map(_PROJECTED_FIELDS.fullmatch, list(datasets))):
        datasets[f"{match[1]}/resident/{match[2]}"] = datasets.pop(match[0])


def _upgrade_result(header: Header, datasets: Datasets) -> None:
    warnings = header["warnings"]
    header.setdefault("warning_codes", [list(map(_code_by_wording, texts)) for texts in warnings])
    header.setdefault("samples", [None] * len(warnings))
    header.setdefault("absent", [[]] * len(warnings))
    header.setdefault("representation", "loops")
    header.setdefault("twist", None)
    header["warning_quantities"] = []
    for i, (texts, samples) in enumerate(zip(warnings, header["samples"], strict=True)):
        sampling = samples["sampling"] if samples else {}
        replicas = datasets[f"samples/{i}/replicas"].shape[1] if samples else 0
        if samples:
            samples |= {"jobs": [], "biases": _causes(samples["ensemble"], header, datasets, i)}
        pairs = zip(header["warning_codes"][i], texts, strict=True)
        named = [_quantities_by_wording(code, text, sampling, replicas) for code, text in pairs]
        header["warning_quantities"].append(named)
    if header["representation"] == "master":
        _upgrade_master_field(header, datasets)
    else:
        _rename_partner(header, datasets)


def _upgrade_run(run: Header) -> None:
    codes = run.setdefault("warning_codes", list(map(_code_by_wording, run["warnings"])))
    # Runs that stored no replicas all had eight.
    replicas = len(next(iter(run["replicas"].values()))) if "replicas" in run else 8
    run["replica_count"] = replicas
    run["warning_quantities"] = [
        _quantities_by_wording(code, text, run.get("sampling", {}), replicas)
        for code, text in zip(codes, run["warnings"], strict=True)
    ]


def upgrade(header: Header, datasets: Datasets) -> str:
    """Change a document of formats 1 to 3 into one of format 4, and return its kind."""
    header["booleans"] = [name for name in datasets if name == "points/trusted"]
    if "continuum" in header:
        for run in header["points"]:
            _upgrade_run(run)
        return kinds.CONTINUUM
    if "tc_over_sqrt_sigma" in header:
        return kinds.DECONFINEMENT
    _upgrade_result(header, datasets)
    return kinds.RESULT
