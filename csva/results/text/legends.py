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
    """What a word measures, in a phrase for the legend."""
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
    """The line that explains a truncation's label, if it needs one."""
    sizes = truncation.to_json()
    if "matrix_size" in sizes:
        return ["K: the size of the master field's matrices"]
    if not sizes.get("observables"):
        return []
    orders = "the strong-coupling orders of the generators and of the observables"
    fermions = "; f: the fermions'" if sizes["fermion_generators"] else ""
    return [f"{sizes['generators']}/{sizes['observables']}: {orders}{fermions}"]


def _error_source(record: Record) -> str:
    if record.truncation.representation == "loops":
        source = "how the orders converge" if "ladder" in record.request else "what is left out"
        return f"the truncation error, estimated from {source}; ? if it is unknown"
    source = "the statistical error with the known biases"
    if "ladder" in record.request:
        return f"{source}, and the shifts from the matrix size and the basis"
    return source


def column_lines(record: Record, headings: Iterable[str]) -> list[str]:
    """A line that explains each heading which is a word or a known quantity."""
    theory, words = record.theory, record.values
    energy = "energy" if theory.hamiltonian else "free energy"
    meanings = {name: q.legend for name, q in quantities_in(record.points).items()}
    meanings |= _COLUMNS | MEANINGS
    lines = []
    for heading in headings:
        if heading in words:
            steps = " (x is a step forward, X one back)" if heading == next(iter(words)) else ""
            lines.append(f"{heading}: {word_meaning(heading, theory)}{steps}")
        elif heading.endswith("/sqrt_sigma"):
            lines.append(f"{heading}: over the root of the string tension, with the speed of light")
        elif meaning := meanings.get(heading):
            lines.append(f"{heading}: {meaning.replace('{energy}', energy)}")
    return lines


def twist_lines(twist: Sequence[int] | None, truncation: Truncation) -> list[str]:
    """The line that gives a master field's twist, if it has one."""
    if not twist:
        return []
    fluxes = " ".join(map(str, twist)) + (" in the planes xy, xz, ..." if twist[1:] else "")
    return [f"twist: exp(2πi n/{truncation.to_json()['matrix_size']}), with n = {fluxes}"]


def _sampling_lines(record: Record) -> list[str]:
    request = record.request
    if "seed" not in request:
        return []
    seeds = ", ".join(map(str, request.get("seeds") or [request["seed"]]))
    if "ensemble" in request:
        origin = f", in the {request['replicas']} replicas of {request['ensemble']}"
    elif request.get("samples") and "ladder" not in request:
        flags = (
            f"--{name} {request[name]}"
            for name in ("seed", "replicas", "samples")
            if name in request
        )
        origin = f"; {' '.join(flags)} repeats this run"
    else:
        origin = ""
    lines = [f"seed: {seeds}{origin}", *twist_lines(record.twist, record.truncation)]
    if mixings := [mixing for point in record.points for mixing in point.sampling.values()]:
        tau, r_hat = (max(mixing[key] for mixing in mixings) for key in ("tau_int", "r_hat"))
        lines += [f"mixing: τ_int is at most {tau:.1f} draws, and R̂ at most {r_hat:.2f}"]
    return lines


def result_lines(record: Record, headings: Iterable[str]) -> list[str]:
    """The whole legend of a result's table with these headings."""
    lines = truncation_lines(record.truncation) + column_lines(record, headings)
    if record.errors:
        lines.append(f"(): in the last digits, {_error_source(record)}")
    else:
        lines.append("This result was stored without errors: scan again to get them")
    return lines + _sampling_lines(record)


def with_spin(channel: str, record: Record) -> str:
    """A glueball's channel with its lowest spin, as in `A1+ (0++)`."""
    spin = not record.momentum and lowest_spins(record.theory).get(channel)
    return f"{channel} ({spin})" if spin else channel


def channel_lines(theory: Theory, channels: Collection[str], mesons: bool) -> list[str]:
    """What explains these channels. A staggered meson gets no parities: its path has others."""
    spins = lowest_spins(theory)
    known = [f"{channel} is {spins[channel][0]}" for channel in channels if channel in spins]
    if known:
        brackets = "In brackets: the channel's lowest spin in the continuum, as J^PC"
        return [f"Lowest spin: {', '.join(known)}" if mesons else brackets]
    naming = "A channel is a representation of the lattice's point group, then the sign under C"
    return [naming] if channels else []
