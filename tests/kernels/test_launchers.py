"""Distributed runs as Slurm and Open MPI start them, and the master field on two processes."""

import os

import jax
import pytest
from numpy.testing import assert_allclose
from test_devices import deadlocks, two_processes

import csva
from harness import command, finish, master

STEP = {"SLURM_STEP_NODELIST": "n[1-3]", "SLURM_NODEID": "1", "SLURM_LOCALID": "1"}
CARDS = {"CUDA_VISIBLE_DEVICES": "0,1,2,3"}
OPEN_MPI_5 = {"PMIX_NAMESPACE": "prterun-gpu-node-7-23383@1", "SLURM_LOCALID": "0"} | {
    f"OMPI_COMM_WORLD_{name}": value
    for name, value in {"RANK": "3", "SIZE": "4", "LOCAL_RANK": "1", "LOCAL_SIZE": "2"}.items()
}


@pytest.fixture
def joined(monkeypatch, capsys):
    """(the arguments that JAX is given, the error that is printed)."""

    def run(environment):
        given = {}

        def initialize(**arguments):
            given.update(arguments)
            raise RuntimeError("a mock")

        for name in [x for x in os.environ if x.startswith(("SLURM", "OMPI", "PMIX", "CUDA"))]:
            monkeypatch.delenv(name)
        for name, value in environment.items():
            monkeypatch.setenv(name, value)
        monkeypatch.setattr(jax.distributed, "initialize", initialize)
        monkeypatch.setattr("csva.cli.cluster._keep_stdout_for_the_result", lambda: None)
        status, _, error = command("run YM1e --distributed", capsys)
        assert status == 2
        return given, error

    return run


@pytest.mark.parametrize(
    ("environment", "cards"),
    [
        ({"SLURM_STEP_TASKS_PER_NODE": "4(x2),1"}, [1]),
        ({"SLURM_STEP_TASKS_PER_NODE": "4,2(x2)"}, [2, 3]),
        ({"SLURM_STEP_TASKS_PER_NODE": "1(x3)", "SLURM_LOCALID": "0"}, [0, 1, 2, 3]),
        ({"SLURM_STEP_TASKS_PER_NODE": "4(x3)", "CUDA_VISIBLE_DEVICES": "0"}, [0]),
        ({"SLURM_STEP_TASKS_PER_NODE": "2(x3)", "SLURM_GPUS_PER_TASK": "4"}, [0, 1, 2, 3]),
    ],
)
def test_a_nodes_tasks_share_all_its_cards(environment, cards, joined):
    given, _ = joined(STEP | CARDS | environment)
    assert given == {"cluster_detection_method": "slurm", "local_device_ids": cards}


def test_a_slurm_script_without_srun_is_told_so(joined):
    given, error = joined({"SLURM_LOCALID": "0", "SLURM_JOB_ID": "5"})
    assert (given, "srun" in error) == ({}, True)


def test_open_mpi_5_gives_the_host_and_the_rank(joined):
    given, _ = joined(OPEN_MPI_5 | CARDS)
    assert given.pop("coordinator_address").startswith("gpu-node-7:6")
    assert given == {
        "process_id": 3,
        "num_processes": 4,
        "cluster_detection_method": "deactivate",
        "local_device_ids": [2, 3],
    }


@pytest.mark.slow
@deadlocks
@pytest.mark.parametrize("executor", ["serial", "direct"])
def test_two_processes_sample_the_ensemble_of_one(executor, tmp_path):
    line = "sample YM1h --lambda 4 --matrix-size 8 --replicas 3 --samples 4 --precision float64"
    with two_processes(f"{line} --executor {executor} --out {tmp_path}/a.h5") as processes:
        first, second = (finish(process)[0] for process in processes)
    assert ("Ensemble of" in first, second) == (True, "")
    plain = master("YM1h", 8).sample(4, replicas=3, samples=4, precision="float64")
    assert_allclose(csva.load(tmp_path / "a.h5").links[2], plain.links[2], atol=1e-7)
