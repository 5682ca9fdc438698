import sqlite3

import numpy as np
import pytest

from labctl import InputError, Plot, Run, Source, run_procedure
from labctl.runs.events import Snapshot
from labctl.runs.store import Store


def test_a_run_can_be_read_while_it_is_on_and_whole_afterwards(virtual):
    _, bench = virtual(lines=1, comparators=7)
    midway = []

    def procedure(run: Run, source: Source, note: str = "'; DROP TABLE runs; --"):
        run.measure("first", np.float32(0.5), "V")
        run.capture("raw", lambda: {"z": np.array([1 + 2j])})
        with Store() as store:
            midway.append(store.get(run.id))
        run.plot(Plot("p", [0, 1], {"b/a": [3, 4], "file": [5, 6]}, "s", "V", "points"))
        run.measure("nothing", np.nan)

    run_procedure(procedure, bench, serial="A'7")
    assert (midway[0].outcome, midway[0].measurements) == (None, {"first": 0.5})
    with Store() as store:
        (summary,) = store.runs(serial="A'7")
        record = store.get(summary.id[-6:])
        assert store.runs(outcome="fail") == []
    assert (record.outcome, record.simulated) == ("pass", True)
    assert record.parameters == {"note": "'; DROP TABLE runs; --"}
    assert record.measurements == {"first": 0.5, "nothing": None}
    assert record.capture("raw")["z"].tolist() == [1 + 2j]
    assert {name: y.tolist() for name, y in record.plots()[0].series.items()} == {
        "b/a": [3, 4],
        "file": [5, 6],
    }
    assert "MODEL 2400" in record.events_of(Snapshot)[0].identity


def test_objects_are_never_pickled(virtual):
    def procedure(run: Run):
        run.capture("raw", lambda: {"thing": [object()]})

    assert run_procedure(procedure, virtual(lines=1, comparators=7)[1]).exit_status == 2


def test_a_store_from_a_newer_release_is_left_alone(labctl_home):
    with Store() as store:
        path = store.folder / "runs.sqlite"
    database = sqlite3.connect(path)
    database.execute("PRAGMA user_version = 99")
    database.close()
    with pytest.raises(InputError, match="newer labctl"):
        Store()


def test_listing_waits_for_no_writer_and_scans_no_table():
    with Store() as writer, Store() as reader:
        rows = [(f"run {number}", "equalize", number) for number in range(10_000)]
        with writer._db:
            writer._db.executemany("INSERT INTO runs VALUES (?, ?, ?, NULL, NULL, 1, NULL)", rows)
        writer._db.execute("BEGIN EXCLUSIVE")
        steps = []
        reader._db.set_progress_handler(lambda: steps.append(1), 100)
        assert [run.id for run in reader.runs(limit=2)] == ["run 9999", "run 9998"]
        assert len(steps) < 10
