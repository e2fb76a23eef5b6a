"""Work that is shared among threads gives what one thread gives."""

import threading

import pytest

from estimation import threads
from estimation.estimators.loglinear import capture
from estimation.population import side_by_side
from pipelines import run_study
from pipelines.run import linking
from pipelines.run.progress import run_jobs


def test_a_run_has_the_same_bytes_with_one_thread_and_with_several(tmp_path, monkeypatch, listed, contents):
    people = {"a": [*range(300), 7], "b": range(150, 380), "c": range(0, 400, 3)}
    study = {
        "registers": {name: {"data": listed(name, own), "id": "id"} for name, own in people.items()},
        "fields": {"number": "identifier"},
        "covariates": {"sex": "sex"},
        "model": {"draws": 50},
    }
    monkeypatch.setattr(side_by_side, "applying", lambda *_: ["loglinear"])  # the samplers are slow
    monkeypatch.setattr(capture, "_CELLS_AT_ONCE", 200)
    for workers in (1, 3):
        for module in (threads, linking):
            monkeypatch.setattr(module, "LARGE", 0)
            monkeypatch.setattr(module, "WORKERS", workers)
        run_study(study, out=tmp_path / str(workers))
    assert contents(tmp_path / "1") == contents(tmp_path / "3")


def test_a_job_that_fails_stops_the_other():
    started, finished = threading.Event(), []

    def failing(report):
        started.wait(10)
        raise ValueError("the cause")

    def long(report):
        started.set()
        for step in range(10_000):
            report("working", step, 10_000)
            threading.Event().wait(0.002)
        finished.append(True)

    with pytest.raises(ValueError, match="the cause"):
        run_jobs("title", [("a", failing), ("b", long)], workers=2, shown=False)
    assert not finished
