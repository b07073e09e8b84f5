"""What Slurm or Open MPI has told this process of its job."""

import os
import re
from pathlib import Path
from typing import Any

from csva.errors import InputError

_FIRST_PORT, _PORTS = 61440, 4096
"""Those among which JAX chooses for the launchers that it knows."""
_NVIDIA_CARDS = Path("/proc/driver/nvidia/gpus")


def _visible_cards() -> int:
    if (listed := os.environ.get("CUDA_VISIBLE_DEVICES")) is not None:
        return len(list(filter(None, listed.split(","))))
    return len(list(_NVIDIA_CARDS.glob("*")))


def _cards_of(task: int, tasks: int) -> dict[str, Any]:
    """The argument that gives a task its share of a node's cards. JAX would give it one."""
    if not (visible := _visible_cards()):
        return {}
    on_node = int(os.environ.get("SLURM_GPUS_ON_NODE", visible))
    if "SLURM_GPUS_PER_TASK" in os.environ or visible < max(tasks, on_node):
        return {"local_device_ids": list(range(visible))}  # The launcher has shared them out.
    share = visible // tasks
    return {"local_device_ids": list(range(task * share, (task + 1) * share))}


def _slurm() -> dict[str, Any]:
    if "SLURM_STEP_NODELIST" not in os.environ:
        raise InputError("in a Slurm script, start a distributed run by `srun csva ...`")
    # As "4(x2),3" says, two nodes have four tasks each, and one has three.
    groups = re.findall(r"(\d+)(?:\(x(\d+)\))?", os.environ["SLURM_STEP_TASKS_PER_NODE"])
    by_node = [int(tasks) for tasks, nodes in groups for _ in range(int(nodes or 1))]
    task, tasks = int(os.environ["SLURM_LOCALID"]), by_node[int(os.environ["SLURM_NODEID"])]
    return {"cluster_detection_method": "slurm"} | _cards_of(task, tasks)


def _open_mpi() -> dict[str, Any]:
    rank, size, task, tasks = (
        int(os.environ[f"OMPI_COMM_WORLD_{name}"])
        for name in ("RANK", "SIZE", "LOCAL_RANK", "LOCAL_SIZE")
    )
    if "OMPI_MCA_orte_hnp_uri" in os.environ:
        return {"cluster_detection_method": "ompi"} | _cards_of(task, tasks)
    # Version 5 names a job after mpirun's host, on which rank 0 runs, and its process number.
    if not (job := re.fullmatch(r"[a-z]+-(.+)-(\d+)@\d+", os.environ.get("PMIX_NAMESPACE", ""))):
        raise InputError(
            "this MPI does not name its first host: give --distributed HOST:PORT,RANK,SIZE"
        )
    address = f"{job[1]}:{_FIRST_PORT + int(job[2]) % _PORTS}"
    return at_address(address, rank, size) | _cards_of(task, tasks)


def at_address(address: str, rank: int, size: int) -> dict[str, Any]:
    """The arguments for a known host. Left to look for one, JAX may query a cloud's servers."""
    return {
        "coordinator_address": address,
        "process_id": rank,
        "num_processes": size,
        "cluster_detection_method": "deactivate",
    }


def from_launcher() -> dict[str, Any]:
    """The arguments of `jax.distributed.initialize`. An mpirun within a Slurm job comes first."""
    if "OMPI_COMM_WORLD_RANK" in os.environ:
        return _open_mpi()
    if "SLURM_LOCALID" in os.environ:
        return _slurm()
    raise InputError("outside Slurm and Open MPI, --distributed needs HOST:PORT,RANK,SIZE")
