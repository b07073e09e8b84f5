"""The master field's sampling step and its checks, on states that are made to fail them."""

import jax
import numpy as np
import pytest

import csva
from csva.master.ansatz.ansatz import ansatz_at
from csva.master.ansatz.metadata import Metadata, Phase, Psi, Replica
from csva.master.ansatz.truncation import MasterTruncation
from csva.master.hmc import chain, topology
from csva.master.hmc.draws import Draw
from csva.master.hmc.links import Hardware, first_links, packed
from csva.master.hmc.streams import keys_of
from csva.master.lattice.twist import twist_eaters
from csva.master.observables import box
from csva.master.observables.glueballs import Glueballs
from csva.master.observables.ground_state import GroundState
from csva.master.observables.projection import Projection
from csva.master.observables.series import Sample, Series, measure
from csva.master.tuning.newton import NewtonSearch, length
from csva.master.tuning.phases import Side, lower_phase
from csva.master.tuning.pilot import Pilot
from csva.master.tuning.wave_function import WaveFunctions
from csva.statistics.estimates import Estimate
from csva.theory.channels import all_channels
from csva.theory.query import Query
from csva.theory.theories import theory_named
from csva_kernels.gauge import hmc
from csva_kernels.tape import launches
from csva_kernels.tape.replicas import Replicas, download
from harness import assert_within_errors, master

HARDWARE = Hardware(Replicas(1, 1), np.float32)
STREAMS = list("abcdefgh")


def described(name, size, coupling):
    ansatz = ansatz_at(theory_named(name), MasterTruncation(size), coupling)
    n = len(ansatz.state()) if ansatz.theory.hamiltonian else 0
    replicas = tuple(Replica(stream, 0, 12, 0.2, 4, free_energy=1.0) for stream in STREAMS)
    phase = Phase(False, False, 0.2, np.zeros(n), np.array([np.eye(n)] * 2))
    return Metadata(ansatz, "float32", 1, phase, replicas, Psi.of(ansatz, np.zeros((8, n))))


def draw_of(metadata, number, links, acceptance=0.8):
    weights, acceptances = chain.weights_of(metadata), np.full(8, acceptance)
    return Draw(metadata, np.arange(8), number, links, weights, acceptances, HARDWARE)


def warnings_of(metadata, configurations, acceptance=0.8):
    ansatz, series = metadata.ansatz, Series(metadata)
    name = "x" if ansatz.theory.one_plaquette else "xyXY"
    ground = GroundState(ansatz, {name: Query.of(name, ansatz.theory)})
    for number, links in enumerate(configurations):
        measure(draw_of(metadata, number, links, acceptance), [ground], series)
    return " ".join(f"{warning.code}: {warning}" for warning in ground.reduce(series).warnings)


def test_broken_reduction_drift_and_stuck_replicas_are_each_reported():
    state = described("YM2e", 21, 2)
    hot = [first_links(state.ansatz, [s + k for s in STREAMS], False, np.float32) for k in "1234"]
    cold = first_links(state.ansatz, STREAMS, True, np.float32)
    unit = packed(np.tile(np.eye(21, dtype=np.complex64), (8, 2, 1, 1)))
    assert warnings_of(state, hot) == ""
    assert "broken_reduction: the open path x has the trace 1.00" in warnings_of(state, [unit] * 4)
    assert "plaquette drifts" in warnings_of(state, [*hot[:2], cold, cold])
    assert "stuck" in warnings_of(state, hot, acceptance=0.05)
    assert "stuck" in warnings_of(state, hot, acceptance=0.35)


def test_a_step_is_a_function_of_its_key_its_chain_and_its_target():
    state = described("YM2e", 21, 2)
    links, keys = first_links(state.ansatz, STREAMS, False, np.float32), keys_of(STREAMS, "test")
    before, workers, target = links.copy(), HARDWARE.workers, chain.target_of(state)

    def moved(rows):
        chains = chain.state_of(workers, state.of_replicas(rows), links[rows])
        return download(chain.advance(workers, target, chains, keys[rows, None]).state.links)

    every = moved(np.arange(8))
    np.testing.assert_array_equal(moved([5, 2]), every[[5, 2]])
    np.testing.assert_array_equal(links, before)
    assert (every != before).any()


@pytest.mark.parametrize(("name", "size"), [("YM2h", 31), ("YM3h", 37)])
def test_a_move_into_magnetic_flux_leaves_a_replica_where_it_was(name, size, monkeypatch):
    """The twist eaters of the next twist lie in a uniform field."""
    ansatz = ansatz_at(theory_named(name), MasterTruncation(size), 2)
    flux, workers = np.array(ansatz.twist.flux), Replicas(1, 1)
    twists = [flux, flux + np.outer(*np.eye(len(flux), dtype=int)[:2])]
    free, charged = packed(
        np.array([twist_eaters(ansatz.twist._replace(flux=x), size) for x in twists])
    )
    sector = topology.sector_of(ansatz.bare)
    found = workers.map(hmc.fluxes, (sector,), (np.array([free, charged]),))
    assert np.abs(found).sum(axis=1) == pytest.approx([0, 1], abs=0.01)
    monkeypatch.setattr(hmc, "fold", lambda *_: (None, None))
    with jax.enable_x64(True):
        for proposed, right in ((charged, -free), (free, free)):
            monkeypatch.setattr(hmc, "_metropolis", lambda *_, end=proposed: (end, 1.0))
            after = hmc.trajectory(ansatz.bare, sector, -free, 1.0, keys_of(["a"])[0], 0.1, 0, 0)
            np.testing.assert_array_equal(after[0], right)
            assert after[2] == (proposed is free)


@pytest.mark.slow
def test_a_replica_that_is_thrown_far_is_reported_and_does_not_run_away():
    ansatz = ansatz_at(theory_named("YM1h"), MasterTruncation(34), 4)
    phase = Pilot.at(ansatz, HARDWARE, "a", None).walked(4).phase()
    tuner = WaveFunctions.begun(ansatz, HARDWARE, STREAMS, phase)
    tuner._search.c[0] *= 12
    tuner.update()
    state, links = tuner.frozen(0, "float32", 1), tuner.links
    assert "strayed" in warnings_of(state, [links] * 4)
    for _ in range(30):
        tuner.update()
    c = tuner.frozen(0, "float32", 1).psi.c
    assert abs(c[0, 0] / c[1:, 0].mean() - 1) < abs(state.psi.c[0, 0] / c[1:, 0].mean() - 1) / 2


def test_of_two_phases_the_lower_is_kept_with_a_warning():
    def side(energy, plaquette):
        return Side(*(Estimate(x + np.array([-0.002, 0.002])) for x in (energy, plaquette)))

    kept, (warning,) = lower_phase(side(1.76, 0.27), side(1.75, 0.36))
    assert (kept, warning.code) == (1, "phases_disagree")
    assert lower_phase(side(1.75, 0.27), side(1.76, 0.36))[0] == 0
    assert lower_phase(side(1.76, 0.27), side(1.75, 0.275)) == (0, ())


def test_a_level_that_rests_on_a_few_configurations_is_reported():
    state = described("YM2h", 55, 2)
    channel = all_channels(state.ansatz.theory)[0]
    n = len(state.ansatz.generators(channel))
    forms = np.tile([np.eye(n), np.diag(np.arange(2.0, n + 2)), np.zeros((n, n))], (8, 1, 1, 1))

    def codes(norms):
        series, draw = Series(state), draw_of(state, 0, None)
        series.add(draw, Sample(summed={"A1+ forms": forms}))
        for own in norms:
            series.add(draw, Sample({"A1+ lightest": own[:, None] * forms[..., 0, 0]}))
        found = Glueballs(state.ansatz, [channel], 1).reduce(series)
        assert found.estimates["A1+"].value == pytest.approx(2)
        return [warning.code for warning in found.warnings]

    noise = np.random.default_rng(0).normal(size=(10, 8))
    assert codes(np.exp(0.2 * noise)) == []
    assert codes(np.exp(noise)) == ["long_tails"]


@pytest.mark.parametrize("kernel", ["metrics", "moments", "line_forms", "electric"])
def test_a_kernel_that_overflows_stops_the_scan_with_its_cause(kernel, monkeypatch):
    launch = launches.Chunk.launch

    def overflowing(self, launched, *arguments):
        results = launch(self, launched, *arguments)
        return np.nan * np.asarray(results) if launched.__name__ == kernel else results

    monkeypatch.setattr(launches.Chunk, "launch", overflowing)
    theory, asked = (
        ("YM2h", {"potential": True}) if kernel == "line_forms" else ("YM1h", {"spectrum": "A1+"})
    )
    result = master(theory, 21 if theory == "YM2h" else 13).scan(4, samples=4, **asked)
    assert (len(result), "overflow" in result.stopped) == (0, True)


@pytest.mark.slow
def test_the_plane_warns_near_its_transition():
    assert "near_transition" in master("YM2h", 21).scan(2.15, samples=4).warning_codes[0]


def test_a_state_that_has_slipped_out_of_the_weak_phase_is_reported():
    state = described("YM3h", 23, 2.85)
    series, ground = Series(state), GroundState(state.ansatz, {})
    series.add(draw_of(state, 0, None), Sample(summed={"open": np.zeros((8, 1))}))
    assert "slipped" in " ".join(ground._misfits(series, 0.32))
    assert "slipped" not in " ".join(ground._misfits(series, 0.39))


@pytest.mark.long
def test_the_weak_phase_in_space_is_the_same_by_a_walk_and_from_the_stored_guess(monkeypatch):
    """The walk heats it from λ = 2.3. A state that slips has a plaquette lower by 0.07."""
    system, how = master("YM3h", 37), {"samples": 4, "replicas": 4}
    guessed = system.scan(2.85, seed=0, **how)
    monkeypatch.setattr("csva.master.tuning.first_guesses.table", dict)
    walked = system.scan(2.85, seed=3, **how)
    for found in (guessed, walked):
        assert "not_settled" not in found.warning_codes[0]
    for name in ("energy", "xyXY"):
        error = np.hypot(guessed.errors[name], walked.errors[name])
        assert abs(guessed[name] - walked[name]) < 4 * error < 0.05


@pytest.mark.parametrize("count", [8, 512])
def test_sound_replicas_raise_no_alarm_however_many_and_a_wild_one_does(count):
    """Their electric energies scatter by a seventh of the range that eight may have."""
    state = described("YM1h", 21, 4).of_replicas(np.arange(count) % 8)
    ground, random = GroundState(state.ansatz, {}), np.random.default_rng(0)
    width = 10 / 21 * 0.3 / 7 * state.scale.light / state.unit

    def causes(wild=0.0, stuck=0):
        series, every = Series(state), np.arange(count)
        electric = width * (random.normal(size=count) + wild * (every == 0))
        for _ in range(4):
            chances = np.minimum(np.exp(random.normal(-0.15, 0.55, count)), 1) * (every >= stuck)
            history = {"loops": random.normal(0, 1e-3, (count, 2)), "local": electric[:, None]}
            draw = draw_of(state, 0, None)._replace(present=every)
            series.add(draw, Sample(history, {"acceptance": chances}))
            series.length += 1
        return " ".join(ground._unsettled(series))

    assert not any(causes() for _ in range(50))
    assert "strayed" in causes(wild=20)
    assert "stuck" in causes(stuck=max(count // 50, 1))


@pytest.mark.slow
def test_a_copy_that_runs_away_in_the_projection_is_left_out_and_begins_again(monkeypatch):
    """One replica's first response is made huge, as in a spike of ψ, and its copy is ruined."""
    train, restarts = Projection.train, []

    def spoiling(self, draw, earlier):
        if earlier.length == self.glueballs.training_draws + 1:
            earlier._histories["A1+ responses"][-1][5] *= [1, -200]
            earlier.carried["diffusing"].padded[5] = np.nan
        training = train(self, draw, earlier)
        restarts.append(training and np.flatnonzero(training.restarts).tolist())
        return training

    monkeypatch.setattr(Projection, "train", spoiling)
    result = master("YM1h", 13).scan(4, spectrum="A1+", project=True, samples=12)
    assert list(filter(None, restarts)) == [list(range(8)), [5]]
    exact, share = csva.exact.value("YM1h", "A1+", 4), 1 / result.history("A1+").size
    assert_within_errors(result, "A1+", np.ravel(exact)[0], 0.15)
    assert result.points[0].biases["A1+"] > share * result["A1+"][0]


def test_one_broken_replica_is_reported_among_few_and_a_few_per_cent_among_many():
    ansatz = described("YM2e", 21, 2).ansatz

    def is_reported(broken, count):
        squares = np.zeros((count, len(box.open_paths(ansatz))))
        squares[:broken] = 0.1
        return any(box.broken_reduction(ansatz, squares))

    assert [is_reported(1, 8), is_reported(1, 512), is_reported(10, 512)] == [True, False, True]


@pytest.mark.slow
def test_an_outlier_in_the_last_update_moves_psi_no_further_than_a_usual_step(monkeypatch):
    move, gradient, moves = NewtonSearch.move, NewtonSearch.gradient, []

    def recorded(self, step, metric, gain, *longest):
        before = self.c
        move(self, step, metric, gain, *longest)
        if longest:
            moves.append(length(self.c - before, metric) / gain)

    def spoilt(self, gain):
        return gradient(self, gain) * (30 if len(moves) == 11 else 1)

    monkeypatch.setattr(NewtonSearch, "move", recorded)
    monkeypatch.setattr(NewtonSearch, "gradient", spoilt)
    master("YM2h", 21).sample(1.8, seed=1, samples="12+4", replicas=2)
    assert len(moves) == 12
    assert moves[-1] == pytest.approx(np.median(moves[-6:-1], axis=0))
