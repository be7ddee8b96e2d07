"""Damaged unfinished work ends with the numbers of an unbroken run, and with a warning if anything was lost."""

import shutil
import sqlite3
import warnings
from contextlib import closing
from pathlib import Path

import netCDF4
import pytest
import xarray as xr

import traitleap as tl
from deterministic.evolution import outcome_maps
from ibm.ensembles import dispatch, ensemble
from ibm.files import journal_table
from ibm.files.packing import pack, unpack
from ibm.files.unfinished_work import FileJournal
from ibm.replicate import engine_driver, runners
from tests.damage import damaged_copies, flipped

SETTINGS = {"until": 2, "samples": 5, "replicates": 4, "seed": 1, "size": 30, "method": "exact", "workers": 1}
JOURNAL, RELEASED = Path("a.nc.unfinished"), Path(__file__).parents[2] / "compatibility" / "release_0_1_0" / "files"
OVER = {"p": (0.3, 0.45, 2), "b": (0.9, 1, 2)}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(runners, "DEAR_EVENTS", 0)


@pytest.fixture(scope="module")
def unbroken():
    return tl.simulate("arms-race", **SETTINGS)


def interrupt(finished, source="arms-race", **settings):
    """Leaves a journal with so many replicates, their end states, and a checkpoint."""
    accept, stopped = dispatch.Dispatch._accept, []

    def accept_some(own, piece):
        if not stopped:
            accept(own, piece)
            if own.saved.finished >= finished and piece.checkpoint:
                stopped.append(True)
                raise KeyboardInterrupt

    with pytest.MonkeyPatch.context() as patch, pytest.raises(tl.Interrupted):
        patch.setattr(dispatch, "CHECKPOINT_EVERY", 0)
        patch.setattr(engine_driver, "WORK", 10)  # a replicate has about 100 events
        patch.setattr(dispatch.Dispatch, "_accept", accept_some)
        tl.simulate(source, output="a.nc", **settings)


def execute(query, *values):
    with closing(sqlite3.connect(JOURNAL)) as connection, connection:
        return connection.execute(query, values).fetchall()


def spoil(prefix, column="data", table="checked"):
    """Flip one bit in a column of the first entry whose key starts so."""
    row, value = execute(f"SELECT rowid, {column} FROM {table} WHERE key LIKE ? ORDER BY key", f"{prefix}%")[0]
    if isinstance(value, int):
        value ^= 1
    else:
        value = flipped(value, len(value) // 2) if isinstance(value, bytes) else value[:-1] + chr(ord(value[-1]) ^ 4)
    execute(f"UPDATE {table} SET {column} = ? WHERE rowid = ?", value, row)


def count_starts(monkeypatch):
    starts, start = [], runners.Schedule.start
    monkeypatch.setattr(runners.Schedule, "start", lambda *arguments: (starts.append(1), start(*arguments)))
    return starts


@pytest.mark.parametrize("column", ["key", "part", "release", "packed", "checksum", "data"])
@pytest.mark.parametrize(("entry", "lost"), [("header", 0), ("piece", 1), ("checkpoint", 1), ("end", 0)])
def test_only_what_is_damaged_is_computed_again(entry, lost, column, unbroken, monkeypatch):
    interrupt(2, **SETTINGS)
    unstarted = SETTINGS["replicates"] - len(execute("SELECT 1 FROM checked WHERE key GLOB '[pc]*'"))
    spoil(entry, column)
    starts = count_starts(monkeypatch)
    with pytest.warns(tl.ModelWarning, match=r"a\.nc\.unfinished was damaged"):
        xr.testing.assert_identical(tl.simulate("a.nc", resume=True), unbroken)
    assert len(starts) == unstarted + lost
    longer = tl.simulate("arms-race", **SETTINGS | {"until": 3, "samples": 7})
    xr.testing.assert_identical(tl.simulate("a.nc", resume=True, until=3), longer)


@pytest.mark.parametrize("count", [60, pytest.param(3000, marks=pytest.mark.long)])
def test_any_damage_to_the_file_leaves_the_numbers_alone(count, unbroken, monkeypatch):
    interrupt(2, **SETTINGS)
    monkeypatch.setattr(ensemble.RunDataset, "write", lambda *arguments: None)  # most of the time, and not in question
    whole, starts = JOURNAL.read_bytes(), count_starts(monkeypatch)
    tl.simulate("a.nc", resume=True)
    usual, repaired = len(starts), 0
    for content in damaged_copies(whole, count):
        JOURNAL.write_bytes(content)
        starts.clear()
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            xr.testing.assert_identical(tl.simulate("arms-race", output="a.nc", resume=True, **SETTINGS), unbroken)
        # Cut to less than two bytes, it is an empty database, such as a run leaves that is killed at once.
        assert len(starts) == usual or len(content) < 2 or "damaged" in str(caught[0].message)
        repaired += any("what is whole is kept" in str(x.message) for x in caught)
    assert repaired > count / 4


def test_work_without_a_header_is_set_aside_and_never_taken_for_other_work():
    interrupt(2, **SETTINGS)
    execute("DELETE FROM checked WHERE key LIKE 'header%'")
    content, other = JOURNAL.read_bytes(), SETTINGS | {"seed": 2}
    with pytest.warns(tl.ModelWarning, match=r"too damaged to tell what work it holds, and is now a\.nc\.damaged"):
        run = tl.simulate("arms-race", output="a.nc", resume=True, **other)
    xr.testing.assert_identical(run, tl.simulate("arms-race", **other))
    assert Path("a.nc.damaged").read_bytes() == content


def test_a_fresh_start_sets_aside_what_is_no_database(unbroken):
    JOURNAL.write_bytes(b"something else" * 100)
    with pytest.warns(tl.ModelWarning, match="set aside"):
        xr.testing.assert_identical(tl.simulate("arms-race", output="a.nc", **SETTINGS), unbroken)


def test_an_entry_in_several_rows_needs_them_all(unbroken, monkeypatch):
    monkeypatch.setattr(journal_table, "LARGEST_BLOB", 100)
    interrupt(2, **SETTINGS)
    execute("DELETE FROM checked WHERE key LIKE 'piece%' AND part = 100")
    with pytest.warns(tl.ModelWarning, match="was damaged"):
        xr.testing.assert_identical(tl.simulate("a.nc", resume=True), unbroken)


def test_damage_during_the_run_is_caught_before_the_file_is_written(unbroken, monkeypatch):
    def spoil_then_finish(assembly, output, finish=ensemble._finished):
        assembly.saved.journal._table._rows("UPDATE checked SET data = x'00' WHERE key = 'end 0 1'")
        return finish(assembly, output)

    with monkeypatch.context() as patch, pytest.raises(tl.InputError, match="damaged while in use; resume"):
        patch.setattr(ensemble, "_finished", spoil_then_finish)
        tl.simulate("arms-race", output="a.nc", **SETTINGS)
    assert not Path("a.nc").exists()
    with pytest.warns(tl.ModelWarning, match="was damaged"):
        xr.testing.assert_identical(tl.simulate("a.nc", resume=True), unbroken)


def test_a_checkpoint_that_does_not_fit_starts_again(unbroken):
    interrupt(2, **SETTINGS)
    with closing(FileJournal("run", "a.nc")) as journal:
        key = journal.keys("checkpoint")[0]
        journal.put(key, pack(unpack(journal.get(key)) | {"slot": 10**12}))
        journal.commit(now=True)
    with pytest.warns(tl.ModelWarning, match="the saved state of replicate . is unfit: `slot`"):
        xr.testing.assert_identical(tl.simulate("a.nc", resume=True), unbroken)


def test_a_damaged_end_state_in_a_file_without_a_checksum_is_computed_again(unbroken):
    tl.simulate("arms-race", output="a.nc", **SETTINGS | {"until": 1, "samples": 3})
    with netCDF4.Dataset("a.nc", "a") as file:
        file.set_auto_mask(False)
        file["end_states/data"][200] ^= 1
        file["end_states/index"][1, 0] = 7
    with pytest.warns(tl.ModelWarning, match="the saved state of replicate 0 is unfit"):
        xr.testing.assert_identical(tl.simulate("a.nc", resume=True, until=2), unbroken)


def test_an_extension_takes_what_it_lost_from_the_stored_run():
    shutil.copy(RELEASED / "exact.nc", "a.nc")
    before = tl.open_run("a.nc")
    interrupt(2, "a.nc", resume=True, replicates=3, workers=1)
    spoil("piece 0 0")
    with pytest.warns(tl.ModelWarning, match="was damaged"):
        run = tl.simulate("a.nc", resume=True)
    assert run.replicate_release.values.tolist() == ["0.1.0", "0.1.0", tl.__version__]
    xr.testing.assert_equal(run["count"][:2], before["count"])


@pytest.mark.parametrize("column", [None, "key", "data"])
def test_the_first_release_s_work_is_checked_as_far_as_it_can_be(column):
    shutil.copy(RELEASED / "stopped.nc.unfinished", JOURNAL)
    if column:
        spoil("piece", column, "entries")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        run = tl.simulate("a.nc", resume=True, workers=1)
    assert len(caught) == bool(column) and run.attrs["complete"]
    assert (run.replicate_release == "0.1.0").values.tolist() == [not column, True, False, False, False]


def test_the_first_release_s_work_stays_as_it_is_if_resuming_is_refused():
    shutil.copy(RELEASED / "stopped.nc.unfinished", JOURNAL)
    with pytest.raises(tl.InputError, match="not the same work"):
        tl.simulate("a.nc", resume=True, seed=2)
    assert JOURNAL.read_bytes() == (RELEASED / "stopped.nc.unfinished").read_bytes()


@pytest.mark.parametrize(("entry", "column"), [("header", "data"), ("cell", "data"), ("cell", "key")])
def test_a_map_computes_its_damaged_cell_again(entry, column, monkeypatch):
    computed = []

    def courses(field, span):  # the theory is slow, and not in question
        computed.append(field.model.parameters["p"])
        return [[f"{name} is {field.model.parameters[name]}" for name in OVER]]

    def fail(*arguments):
        raise tl.InputError("the disk is full")

    monkeypatch.setattr(outcome_maps, "courses", courses)
    whole = tl.outcome_map("fixed-predator", over=OVER, workers=1)
    with monkeypatch.context() as patch, pytest.raises(tl.InputError):
        patch.setattr(outcome_maps, "save", fail)
        tl.outcome_map("fixed-predator", over=OVER, workers=1, output="a.nc")
    spoil(entry, column) if column == "data" else execute("UPDATE checked SET key = 'cell 2 0' WHERE key = 'cell 0 0'")
    computed.clear()
    with pytest.warns(tl.ModelWarning, match="was damaged"):
        found = tl.outcome_map("fixed-predator", over=OVER, workers=1, output="a.nc", resume=True)
    assert found.to_dict() == whole.to_dict() and len(computed) == (entry == "cell")
