"""How each stage depends on the coupling and the mass, for NumPy's arrays and JAX's alike."""

from typing import Any, Self, cast

import numpy as np

from csva.loops.commutators.algebra import FermionAlgebra
from csva.loops.equations.model import Model
from csva.loops.flow.landscape import Line
from csva.loops.observables.enumeration import Kind
from csva.theory import paths
from csva.theory.alphabet import STAGGERED
from csva.theory.theories import Role
from csva_kernels.devices.modules import Module, static

Values = Any
"""A number or an array, which may be traced."""


class GaugeEnergy(Module):
    """The weights of the energy's terms, role by role.

    The flow minimises F, with s = 1/λ, or H/λ, with s = 1/λ².
    """

    kinetic: Values
    entropy: Values
    potential: Values
    power: int = static()

    @classmethod
    def of(cls, model: Model) -> Self:
        roles = (Role.KINETIC, Role.ENTROPY, Role.POTENTIAL)
        kinetic, entropy, potential = (model.gauge.weights({role: 1}) for role in roles)
        return cls(kinetic, entropy, potential, 2 if model.theory.hamiltonian else 1)

    @property
    def line(self) -> Line:
        return Line(self.kinetic + self.entropy, self.potential)

    def parameter(self, coupling: Values) -> Values:
        return coupling**-self.power

    def weights(self, coupling: Values) -> Values:
        return coupling * self.kinetic + self.entropy + self.potential * (1 / coupling)


class QuarkEnergy(Module):
    """The weights of one flavour's terms, role by role.

    The flow minimises H/(μ + m), with s = μ/(μ + m), so both m = ∞ and m = 0 are finite.
    μ = 1 + λ/4 is the scale of the other terms. In the Euclidean theory μ = 1, and the same
    division is made by rescaling the fields.
    """

    mass: Values
    hopping: Values
    kinetic: Values
    entropy: Values
    link_coefficient: float = static()
    """The energy of one link of flux over λ. It is 0 in the Euclidean theory."""

    @classmethod
    def of(cls, model: Model) -> Self:
        roles, theory = (Role.MASS, Role.HOPPING, Role.KINETIC, Role.ENTROPY), model.theory
        mass, hopping, kinetic, entropy = (model.fermion.weights({role: 1}) for role in roles)
        link = theory.kinetic_coefficient if theory.hamiltonian else 0
        return cls(mass, hopping, kinetic, entropy, link)

    def scale(self, coupling: Values) -> Values:
        return 1 + self.link_coefficient * coupling if self.link_coefficient else 1

    def _massless(self, coupling: Values) -> Values:
        return self.hopping + coupling * self.kinetic if self.link_coefficient else self.hopping

    def line(self, coupling: Values) -> Line:
        slope = self._massless(coupling) / self.scale(coupling) - self.mass
        return Line(self.mass + self.entropy, slope)

    def parameter(self, coupling: Values, mass: Values) -> Values:
        return self.scale(coupling) / (self.scale(coupling) + mass)

    def weights(self, coupling: Values, mass: Values) -> Values:
        return self._massless(coupling) + mass * self.mass + self.entropy


class QuarkStates(Module):
    """The states of one flavour that follow from others without a flow."""

    columns: Values
    """Of the loop to which each entry is proportional at infinite mass."""
    factors: Values
    """Of that proportion."""
    shift_signs: Values
    """What each entry gains when the state is shifted by one site."""
    loops: int = static()
    hamiltonian: bool = static()

    @classmethod
    def of(cls, model: Model, dtype: type) -> Self:
        stage, theory = model.fermion, model.theory
        kept, algebra = stage.observables, cast(FermionAlgebra, stage.algebra)
        words, on_site = kept.words, -0.5 if theory.hamiltonian else -1.0
        columns, factors = np.zeros(stage.size, np.int32), np.zeros(stage.size)
        columns[: kept.loops], factors[: kept.loops] = np.arange(kept.loops), 1
        plain = np.flatnonzero(kept.kind == Kind.BILINEAR).tolist()
        closed = [i for i in plain if paths.is_closed(words.word(i), theory.lattice)]
        loops = [words.word(i)[1:] for i in closed]
        columns[closed], signs = stage.places(loops)
        factors[closed] = on_site * signs * [algebra.phase(loop) for loop in loops]
        if not theory.hamiltonian:
            factors[-1] = on_site  # The entropy, such that F -> -ln m.
        bilinears, shift_signs = np.arange(kept.loops, kept.live), np.ones(stage.size)
        shift_signs[bilinears[words.letters[words.starts[bilinears]] & STAGGERED > 0]] = -1
        return cls(
            columns,
            factors.astype(dtype),
            shift_signs.astype(dtype),
            kept.loops,
            theory.hamiltonian,
        )

    def base(self, loops: Values) -> Values:
        """The state of infinitely heavy fermions, which stay on their sites."""
        return self.factors * loops[self.columns]

    def unscaled(self, state: Values, mass: Values) -> Values:
        """The flow's state without the rescaling of Euclidean fields."""
        if self.hamiltonian:
            return state
        xp = state.__array_namespace__()
        loops, bilinears, entropy = state[: self.loops], state[self.loops : -1], state[-1:]
        return xp.concat([loops, bilinears / (1 + mass), entropy + xp.log1p(mass)]).astype(
            state.dtype
        )

    def mirrored(self, state: Values, weights: Values) -> tuple[Values, Values]:
        """The state and the weights of the opposite mass: the same state, shifted by one site."""
        xp = weights.__array_namespace__()
        return self.shift_signs * state, xp.concat([-weights[:1], weights[1:]])
