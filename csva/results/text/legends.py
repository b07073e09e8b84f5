"""What the headings of a table mean."""

from collections.abc import Collection, Iterable, Sequence

from csva.errors import InputError
from csva.results.names import word_among
from csva.results.point import quantities_in
from csva.results.record import Record
from csva.results.truncation import Truncation
from csva.theory import paths, spelling
from csva.theory.lattice import AXES
from csva.theory.mesons import MEANINGS
from csva.theory.query import Query
from csva.theory.spins import lowest_spins
from csva.theory.theories import Theory

_COLUMNS = {
    "lambda": "the 't Hooft coupling g²N in lattice units; the continuum is at 0",
    "mass": "the fermion's, in lattice units",
    "mass2": "the second flavour's",
    "condition": "the condition number of the energy's curvature",
    "trusted": "whether the energies and the plaquette are known to 5 %",
}
_NOT_LOOPS = {
    "S": "the gauge field's entropy",
    "s": "the fermions' entropy",
    "Gf": "⟨ψ̄ψ⟩/N on a site",
    **{
        2 * e: f"⟨tr E²⟩/N, of the electric field on a link along {a}"
        for e, a in zip("ABCD", AXES, strict=True)
    },
    **{2 * e: f"the fermions' shift of {2 * e.upper()}" for e in "abc"},
    **{f"F{a}f": f"a fermion's hop along {a}" for a in AXES},
}


def _loop_name(text: str, theory: Theory) -> str | None:
    for name in spelling.LOOP_NAMES:
        try:
            if word_among(name, [text], theory):
                return name
        except InputError:  # This lattice has no such loop.
            continue
    return None


def word_meaning(text: str, theory: Theory) -> str:
    query = Query.of(text, theory)
    letters = query.word if isinstance(query.word, str) else spelling.spell(query.word)
    if letters in _NOT_LOOPS and query.factor == 1:
        return _NOT_LOOPS[letters]
    if query.fermionic:
        return "a quark and an antiquark joined by that path"
    if isinstance(query.word, bytes) and paths.fields(query.word):
        return "⟨tr⟩/N of a loop with electric fields, A B C D along x y z w"
    name = _loop_name(text, theory)
    if letters != spelling.tidy(text):
        return f"⟨tr U⟩/N round the loop {letters}"
    return f"⟨tr U⟩/N round {f'the {name}' if name else 'that loop'}"


def truncation_lines(truncation: Truncation) -> list[str]:
    own = truncation.to_json()
    if "matrix_size" in own:
        return ["K: the size of the master field's matrices"]
    if not own.get("observables"):
        return []
    line = "{generators}/{observables}: the strong-coupling orders of the generators and of the"
    line += " observables" + "; f: the fermions'" * bool(own["fermion_generators"])
    return [line.format(**own)]


def _error_source(record: Record) -> str:
    if record.truncation.representation == "loops":
        source = "how the orders converge" if "ladder" in record.request else "what is left out"
        return f"the truncation error, estimated from {source}; ? if it is unknown"
    shifts = ", with the shifts from the matrix size and the basis"
    size = ", and in loops and energies an estimate of what K leaves" * any(record.sampling)
    bias = " with any known bias" * bool(record.biases)
    return f"the statistical error{bias}{shifts if 'ladder' in record.request else size}"


def column_lines(record: Record, headings: Iterable[str]) -> list[str]:
    """For those headings that are words or known quantities."""
    theory, words = record.theory, record.values
    energy = "energy" if theory.hamiltonian else "free energy"
    meanings = {name: q.legend for name, q in quantities_in(record.points).items()}
    meanings |= _COLUMNS | MEANINGS
    lines = []
    for heading in headings:
        if heading in words:
            steps = " (x is a step forward, X one back)" * (heading == next(iter(words)))
            lines.append(f"{heading}: {word_meaning(heading, theory)}{steps}")
        elif heading.endswith("/sqrt_sigma"):
            lines.append(f"{heading}: over the root of the string tension, with the speed of light")
        elif meaning := meanings.get(heading):
            lines.append(f"{heading}: {meaning.replace('{energy}', energy)}")
    return lines


def twist_lines(twist: Sequence[int] | None, truncation: Truncation) -> list[str]:
    if not twist:
        return []
    fluxes = f"{' '.join(map(str, twist))}{' in the planes xy, xz, ...' * (len(twist) > 1)}"
    return [f"twist: exp(2πi n/{truncation.to_json()['matrix_size']}), with n = {fluxes}"]


def _sampling_lines(record: Record) -> list[str]:
    request = record.request
    if "seed" not in request:
        return []
    seeds = ", ".join(map(str, request.get("seeds") or [request["seed"]]))
    if "ensemble" in request:
        how = f", in the {request['replicas']} replicas of {request['ensemble']}"
    elif request.get("samples") and "ladder" not in request:
        flags = (
            f"--{name} {request[name]}"
            for name in ("seed", "replicas", "samples")
            if name in request
        )
        how = f"; {' '.join(flags)} repeats this run"
    else:
        how = ""
    lines = [f"seed: {seeds}{how}", *twist_lines(record.twist, record.truncation)]
    if every := [own for point in record.points for own in point.sampling.values()]:
        tau, r_hat = (max(own[key] for own in every) for key in ("tau_int", "r_hat"))
        lines += [f"mixing: τ_int is at most {tau:.1f} draws, and R̂ at most {r_hat:.2f}"]
    return lines


def result_lines(record: Record, headings: Iterable[str]) -> list[str]:
    lines = truncation_lines(record.truncation) + column_lines(record, headings)
    if record.errors:
        lines.append(f"(): in the last digits, {_error_source(record)}")
    else:
        lines.append("This result was stored without errors: scan again to get them")
    return lines + _sampling_lines(record)


def with_spin(channel: str, record: Record) -> str:
    """Of a glueball, as in `A1+ (0++)`."""
    spin = not record.momentum and lowest_spins(record.theory).get(channel)
    return f"{channel} ({spin})" if spin else channel


def channel_lines(theory: Theory, channels: Collection[str], mesons: bool) -> list[str]:
    """A staggered meson's parities are not those of its path, so it gets its spin alone."""
    spins = lowest_spins(theory)
    known = [f"{channel} is {spins[channel][0]}" for channel in channels if channel in spins]
    if known:
        brackets = "In brackets: the channel's lowest spin in the continuum, as J^PC"
        return [f"Lowest spin: {', '.join(known)}" if mesons else brackets]
    naming = "A channel is a representation of the lattice's point group, then the sign under C"
    return [naming] * bool(channels)
