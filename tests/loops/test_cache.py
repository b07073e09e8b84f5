"""The cache of equations, with real files and real processes."""

import errno
import fcntl
import os
import socket

import filelock
import numpy as np
import psutil
import pytest

import csva
from csva import budget
from csva.loops import cache
from csva.loops.equations import stage
from harness import command, disk_of, document, finish, model_of, start

BUILD = "build YM2h --generators 2 --observables 16"


def packed_terms(folder):
    (path,) = folder.glob("YM2h-2-16.geodesics.*/terms.bin")
    return path.read_bytes()


def killed_before_sealing(folder):
    """Python for a process that gets SIGKILL with the arrays of such a folder just written."""
    return (
        "import os, re; from csva.loops.cache import Draft; seal = Draft.seal;"
        " Draft.seal = lambda d, k:"
        f" os.kill(os.getpid(), 9) if re.fullmatch({folder!r}, d.folder.name) else seal(d, k)"
    )


@pytest.fixture(scope="module")
def plain_terms():
    model = model_of(csva.build("YM2h", 2, 16))
    return model.geodesics(model.gauge).terms.tobytes()


@pytest.mark.parametrize(
    "damage", [lambda b: b[: len(b) // 2], lambda b: b[:-2] + bytes([b[-2] ^ 1]) + b[-1:]]
)
def test_any_damaged_file_is_noticed_and_rebuilt(own_cache, damage, caplog):
    def run():
        return csva.build("YM2h", 2, 8).scan(4, spectrum="all").to_json()

    expected = run()
    for pattern in ("terms.bin", "letters.bin", "inner_coefficients.bin", "manifest.json"):
        files = {path: path.read_bytes() for path in own_cache.glob(f"*/{pattern}")}
        assert files
        for path, content in files.items():
            path.unlink()  # Earlier systems have mapped the old file.
            path.write_bytes(damage(content))
        caplog.clear()
        assert run() == expected
        assert caplog.text.count("damaged") == len(files)


@pytest.mark.slow
def test_whatever_shapes_the_equations_has_its_own_entry(own_cache, monkeypatch):
    variants = [
        {},
        {"prune": True},
        {"approximate": True},
        {"compact": {"y": 2}},
        {"add_generators": "xxyXXY"},
    ]
    assert len({csva.build("YM2h", 2, 8, **options).counts["terms"] for options in variants}) == 5
    monkeypatch.setattr(stage, "compiler_version", lambda: "another")
    csva.build("YM2h", 2, 8)
    assert len(list(own_cache.glob("*.geodesics.*"))) == 6


@pytest.mark.slow
def test_two_processes_build_one_entry_at_once(plain_terms, own_cache):
    first, second = start(BUILD), start(BUILD)
    assert finish(first)[0] == finish(second)[0]
    assert packed_terms(own_cache) == plain_terms


@pytest.mark.slow
def test_parts_join_to_the_same_equations_on_any_number_of_threads(
    plain_terms, own_cache, capsys, monkeypatch
):
    monkeypatch.setenv("CSVA_THREADS", "5")
    assert all(document(f"{BUILD} --part {i}/2", capsys)["blocks"] for i in (1, 2))
    monkeypatch.setattr("csva.loops.equations.blocks.block_of", pytest.fail)
    assert command(BUILD, capsys)[0] == 0
    assert packed_terms(own_cache) == plain_terms


@pytest.mark.slow
def test_a_killed_build_keeps_its_blocks(plain_terms, own_cache, monkeypatch, capsys):
    monkeypatch.setenv("CSVA_THREADS", "1")
    finish(start(BUILD, killed_before_sealing("rows-[1-9].*")), -9)
    from csva.loops.equations import blocks

    built, block_of = [], blocks.block_of
    monkeypatch.setattr(
        blocks, "block_of", lambda t, rows, n: built.append(rows.start) or block_of(t, rows, n)
    )
    assert command(BUILD, capsys)[0] == 0
    assert built
    assert 0 not in built
    assert packed_terms(own_cache) == plain_terms


@pytest.mark.slow
def test_a_killed_enumeration_keeps_its_batches(plain_terms, own_cache, monkeypatch, capsys):
    finish(start(BUILD, killed_before_sealing("draft")), -9)
    damaged, *sound = own_cache.glob("*.partial/words-*/letters.bin")
    assert sound
    damaged.write_bytes(damaged.read_bytes()[::-1] + b"x")
    written, seal = [], cache.Draft.seal
    monkeypatch.setattr(
        cache.Draft, "seal", lambda d, key: written.append(d.folder.name) or seal(d, key)
    )
    assert command(BUILD, capsys)[0] == 0
    redone = [name.split(".")[0] for name in written if name.startswith("words")]
    assert redone == [damaged.parent.name]
    assert packed_terms(own_cache) == plain_terms


def test_the_join_frees_each_block_and_goes_on_after_an_interruption(
    plain_terms, own_cache, monkeypatch
):
    discard, on_disk = cache.Entry.discard, []

    def discard_then_stop(entry, name):
        discard(entry, name)
        on_disk.append(sum(path.stat().st_size for path in entry.partial_folder.glob("*/*.bin")))
        if len(on_disk) == 2:
            with (entry.partial_folder / "draft" / "terms.bin").open("ab") as terms:
                terms.write(b"half of the next block")
            raise KeyboardInterrupt

    monkeypatch.setattr(cache.Entry, "discard", discard_then_stop)
    with pytest.raises(KeyboardInterrupt):
        csva.build("YM2h", 2, 16)
    monkeypatch.setattr("csva.loops.equations.blocks.block_of", pytest.fail)
    csva.build("YM2h", 2, 16)
    assert packed_terms(own_cache) == plain_terms
    assert len(on_disk) > 2
    assert on_disk == sorted(on_disk, reverse=True)


def test_a_damaged_join_is_begun_again(own_cache, monkeypatch):
    def damage_then_stop(entry, name):
        discard(entry, name)
        (entry.partial_folder / "draft" / "terms.bin").write_bytes(b"damaged")
        raise KeyboardInterrupt

    discard = cache.Entry.discard
    with monkeypatch.context() as patch:
        patch.setattr(cache.Entry, "discard", damage_then_stop)
        with pytest.raises(KeyboardInterrupt):
            csva.build("YM2h", 2, 8)
    model = model_of(csva.build("YM2h", 2, 8))
    terms = model.geodesics(model.gauge).terms
    assert np.count_nonzero(terms) == len(model.gauge.geodesic_terms(np.arange(model.gauge.size)))


def test_the_equations_do_not_depend_on_the_batches(plain_terms, own_cache, monkeypatch):
    monkeypatch.setattr("csva.loops.observables.enumeration._JOBS_PER_BATCH", 1)
    csva.build("YM2h", 2, 16)
    assert packed_terms(own_cache) == plain_terms


@pytest.mark.slow
def test_a_full_disk_is_named_and_leaves_no_entry(plain_terms, own_cache):
    full = start(BUILD, disk_of(10**6))
    assert "cannot write to the cache" in finish(full, 2)[1]
    csva.build("YM2h", 2, 16)
    assert packed_terms(own_cache) == plain_terms


def test_a_cache_that_cannot_be_made_is_named(own_cache, capsys):
    own_cache.write_text("a file where the folder should be")
    status, _, err = command("build YM1e", capsys)
    assert status == 2
    assert "CSVA_CACHE_DIR" in err


@pytest.mark.slow
def test_cache_command_lists_and_removes_only_its_own_entries(own_cache, capsys, monkeypatch):
    csva.build("YM1e"), csva.build("YM1h")
    monkeypatch.setattr("csva_kernels.devices.programs.folder", lambda: own_cache / "thesis")
    (own_cache / "thesis").mkdir()
    for name in ("notes.txt", "0" * 32):
        (own_cache / "thesis" / name).write_text("five.")
    assert document("cache", capsys)["program_bytes"] == 5
    assert all(entry["bytes"] > 0 for entry in document("cache", capsys)["entries"])
    assert {entry["name"][:4] for entry in document("cache remove ym1e", capsys)["entries"]} == {
        "YM1h"
    }
    assert document("cache clear", capsys)["entries"] == []
    assert [path.name for path in (own_cache / "thesis").iterdir()] == ["notes.txt"]


def opened(size=10):
    """An entry with no physics in it."""
    arrays = {"terms": np.arange(size), "rows": np.arange(10)}
    return cache.Entry("YM0", "key").open(lambda draft: draft.write(arrays))


def failing(number):
    def fail(*_, **__):
        raise OSError(number, os.strerror(number))

    return fail


def test_entries_that_are_kept_hold_few_files_open(own_cache):
    before = psutil.Process().num_fds()
    kept = [opened(1 << 20) for _ in range(20)]
    assert psutil.Process().num_fds() <= before + 1
    assert all(arrays["terms"][-1] == (1 << 20) - 1 for arrays in kept)


@pytest.mark.parametrize("number", [errno.EMFILE, errno.EACCES, errno.EIO, errno.ENOMEM])
def test_an_entry_that_cannot_be_read_is_not_rebuilt(own_cache, number, monkeypatch, caplog):
    opened()
    monkeypatch.setattr(np, "fromfile", failing(number))
    with pytest.raises(csva.StorageError, match=os.strerror(number)):
        opened()
    assert "damaged" not in caplog.text


def test_a_file_system_without_memory_maps_serves(own_cache, monkeypatch):
    monkeypatch.setattr(np, "memmap", failing(errno.ENODEV))
    assert (opened(1 << 20)["terms"] == np.arange(1 << 20)).all()


@pytest.mark.parametrize("number", [errno.ENOSYS, errno.ENOLCK])
def test_without_locks_the_lease_of_a_dead_host_expires(own_cache, number, monkeypatch):
    monkeypatch.setattr(fcntl, "flock", failing(number))
    monkeypatch.setattr(cache, "_LEASE_SECONDS", 1.2 if number == errno.ENOSYS else 0.2)
    with cache._lock(cache.Entry("YM0", "key").folder):
        (lease,) = own_cache.glob(".locks/*.lease")
        claim = lease.read_text()
    assert socket.gethostname() in claim
    lease.write_text(claim.replace(socket.gethostname(), "elsewhere", 1))
    with budget.within(20, np.inf):
        assert opened()["terms"].sum() == 45


def test_waiting_for_a_builder_keeps_the_budget(own_cache):
    with filelock.FileLock(cache._lock(cache.Entry("YM0", "key").folder).lock_file):
        with budget.within(0, np.inf), pytest.raises(budget.OutOfTime):
            opened()
