from dataclasses import replace
from functools import partial
from pathlib import Path

import joblib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import itrstat
from itrstat import simulate
from itrstat.simulate import _replicate

run = partial(simulate.run, progress=False, cases="I", replicates=24)


@pytest.fixture(scope="module")
def study():
    return run(3)


@pytest.mark.parametrize(
    ("number", "value", "roots"), [(1, 2.5958, [0]), (5, 3.0533, [0]), (6, 4.7166, [-1.4142, 1.4142])]
)
def test_the_truths_are_the_papers(number, value, roots):
    truth = simulate.design(number).truth
    assert truth.value == pytest.approx(value, abs=2e-3)
    np.testing.assert_allclose(truth.roots, roots, atol=1e-4)


def test_the_table_summarises_the_replicates_beside_the_published(study):
    row, draws = study.table.set_index("term").loc["beta2"], study.replicates.query("term == 'beta2'")
    assert row["sd"] == pytest.approx(draws["estimate"].std())
    assert row["mean_mcse"] == pytest.approx(draws["estimate"].sem())
    assert row["coverage"] == ((draws["conf_low"] <= 1) & (draws["conf_high"] >= 1)).mean()
    assert row["published_sd"] == 0.0646
    assert "Monte Carlo" in str(study)
    assert len(study.plot().axes) == 1
    plt.close("all")


def test_failures_and_wrong_roots_are_counted_and_do_not_cover():
    rare = replace(simulate.design(1), propensity=0.1, curve=lambda t: 0.1 * t, name="rare")
    found = run(rare, n=100)
    row = found.table.iloc[0]
    assert 0 < row["failed"] == 24 - row["estimates"]
    assert row["wrong_roots"] > 0
    assert row["coverage"] <= row["estimates"] / 24
    assert np.isnan(row["published_sd"])
    assert "minimum is 10" in str(found)


def test_an_interrupted_study_resumes_without_redoing_anything(study, tmp_path, monkeypatch):
    path, real, done = tmp_path / "study.jsonl", _replicate.run_replicate, []

    def counted(*arguments):
        if len(done) == 13:
            done.append("interrupted")
            raise KeyboardInterrupt
        done.append(arguments[-1])
        return real(*arguments)

    monkeypatch.setattr(_replicate, "run_replicate", counted)
    with pytest.raises(KeyboardInterrupt):
        run(3, checkpoint=path)
    with path.open("a") as file:
        file.write('{"cell": ["3", "I", "effi')
    pd.testing.assert_frame_equal(run(3, checkpoint=path).table, study.table, check_exact=True)
    assert done[14:] == list(range(13, 24))
    for other in ({"designs": 3, "n": 600}, {"designs": replace(simulate.design(1), name="3")}):
        with pytest.raises(itrstat.InputError, match="belongs to a study"):
            run(checkpoint=path, **other)


def test_a_version_1_checkpoint_opens_for_good(tmp_path):
    path = tmp_path / "study.jsonl"
    path.write_bytes(content := (Path(__file__).parents[1] / "data" / "study-v1.jsonl").read_bytes())
    assert run(1, replicates=2, checkpoint=path).cells["replicates"].item() == 2
    assert path.read_bytes() == content


@pytest.mark.slow
def test_workers_and_dask_give_the_same_numbers(study):
    from distributed import Client, LocalCluster

    pd.testing.assert_frame_equal(run(3, n_jobs=2).table, study.table, check_exact=True)
    cluster = LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
    with cluster, Client(cluster) as client, joblib.parallel_config(backend="dask", n_jobs=-1):
        pd.testing.assert_frame_equal(run(3).table, study.table, check_exact=True)
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) > 0
