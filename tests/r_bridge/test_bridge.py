import datetime
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from itrstat.r_bridge import _session

import itrstat
from itrstat import r_bridge

pytestmark = pytest.mark.r


def r(code):
    return _session.start()[0].evalr(code)


@pytest.fixture
def mixed():
    return pd.DataFrame(
        {
            "factor": pd.Categorical(["low", None, "high"], ["low", "mid", "high"]),
            "ordered": pd.Categorical(["b", "a", None], ["b", "a"], ordered=True),
            "logical": pd.array([True, None, False], dtype="boolean"),
            "integer": pd.array([None, -7, 2**31 - 1], dtype="Int64"),
            "double": [0.1, np.nan, np.inf],
            "text é": pd.array(["NA", None, "naïve 日本"], dtype="string"),
            "date": pd.to_datetime(["1960-02-29", None, "2024-01-01"]).as_unit("us"),
            "time": pd.to_datetime(["2024-03-01 12:30:01.25", None, "2024-07-01 00:00:00.00"])
            .tz_localize("Europe/Paris")
            .as_unit("us"),
        }
    )


def test_frames_cross_both_ways_without_loss(mixed, tmp_path):
    for frame in (mixed, mixed[:0], mixed[1:2], mixed.set_axis(list("xyz"))):
        pd.testing.assert_frame_equal(r_bridge.from_r(r_bridge.to_r(frame)), frame, check_index_type=False)
    r_bridge.write_rds(mixed, tmp_path / "frame.rds")
    pd.testing.assert_frame_equal(r_bridge.read_rds(tmp_path / "frame.rds"), mixed)


def test_r_sees_its_own_types_and_na_not_nan(mixed):
    frame = r_bridge.to_r(mixed.assign(day=datetime.date(2020, 1, 1)))
    classes = r("function(d) vapply(d, function(x) class(x)[[1]], '')")(frame)
    assert list(classes) == [
        "factor",
        "ordered",
        "logical",
        "integer",
        "numeric",
        "character",
        "Date",
        "POSIXct",
        "Date",
    ]
    assert list(r("function(d) c(sum(is.na(d)), sum(is.nan(d$double)))")(frame)) == [8, 0]


def test_r_missing_values_and_labelled_columns_arrive():
    frame = r_bridge.from_r(
        r("tibble::tibble(i = c(NA, 1L), s = c(NA, 'a'), h = haven::labelled(c(NA, 2), c(no = 1, yes = 2)))")
    )
    assert frame.isna().to_numpy().tolist() == [[True] * 3, [False] * 3]
    assert frame["h"].cat.categories.tolist() == ["no", "yes"]


def test_what_r_cannot_hold_is_refused():
    for column in ([2**60], [1, "a"], [1j]):
        with pytest.raises(itrstat.InputError, match="'x'"):
            r_bridge.to_r(pd.DataFrame({"x": column}))


def test_rs_errors_and_warnings_arrive_as_ours(tmp_path):
    (tmp_path / "bad.rds").write_text("not rds")
    with pytest.raises(r_bridge.RError, match="unknown input format"):
        r_bridge.read_rds(tmp_path / "bad.rds")
    with pytest.warns(r_bridge.RWarning, match="NaNs produced"):
        _session.call("sqrt", x=-1.0)


def test_calls_work_from_threads(mixed):
    with ThreadPoolExecutor(4) as pool:
        for found in pool.map(lambda frame: r_bridge.from_r(r_bridge.to_r(frame)), [mixed] * 8):
            pd.testing.assert_frame_equal(found, mixed)


def test_starting_r_leaves_the_library_path_of_child_processes_alone():
    script = "import os, itrstat.r_bridge._session as r; r.start(); os.system('echo $LD_LIBRARY_PATH')"
    environment = os.environ | {"LD_LIBRARY_PATH": "/mine"}
    assert subprocess.check_output([sys.executable, "-c", script], text=True, env=environment).strip() == "/mine"


def test_the_rpy2_to_install_is_named(tmp_path):
    assert [_session.rpy2_requirement(version) for version in ((4, 2), (4, 5))] == ["rpy2==3.5.17", "rpy2>=3.6"]
    (tmp_path / "rpy2").mkdir()
    (tmp_path / "rpy2" / "__init__.py").write_text("raise ImportError('undefined symbol: R_getVar')")
    script = "from itrstat import r_bridge; import pandas; r_bridge.to_r(pandas.DataFrame())"
    printed = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, cwd=tmp_path).stderr
    assert f'pip install "{_session.rpy2_requirement(_session.r_version())}"' in printed


def test_the_objective_equals_the_double_sum_with_ties():
    rng = np.random.default_rng(0)
    t, (w, v) = rng.integers(0, 9, 60), rng.normal(size=(2, 60))
    expected = ((np.outer(w, v) - np.outer(v, w)) * (t[:, None] > t)).sum()
    assert _session.call("concordance", index=t, w=w, v=v)[0] == pytest.approx(expected)


@pytest.mark.parametrize("method", ["cal", "cal_dr"])
@pytest.mark.parametrize("flip", [1, -1])
def test_cal_finds_a_monotone_rule_on_either_side(line, method, flip):
    data = pd.DataFrame(line.X, columns=list("pqrs")).assign(a=np.where(line.a, "yes", "no"), y=line.y)
    fit = r_bridge.cal("y ~ .", data, treatment="a", treated="yes", method=method, maximize=flip > 0)
    table = fit.table.set_index("term")
    assert ((fit.coef - [1, 1, -1, 1]).abs() <= 3.5 * table["std_error"][:4]).all()
    assert table["std_error"][:4].max() < 0.15
    assert fit.side == flip
    assert np.mean((fit.recommend(data) == "yes") == (flip * line.X @ [1, 1, -1, 1] > 0)) > 0.9


@pytest.mark.slow
def test_cal_plugs_into_a_study_and_misses_a_u_shape():
    table = itrstat.simulate.run(3, cases="I", methods="cal_dr", replicates=6, progress=False).table.set_index("term")
    assert table["failed"].max() == 0
    assert table["mean"]["value"] < 4.45
    assert table["published_mean"]["value"] == 3.7061


@pytest.mark.r
@pytest.mark.parametrize("zone", ["+04:00", "-03:30", "dateutil/Asia/Tokyo", "Europe/Paris"])
def test_a_time_keeps_its_instant_and_its_clock(zone):
    from itrstat.r_bridge._session import call

    frame = pd.DataFrame({"when": pd.to_datetime(["2020-01-01 12:00", "2020-07-01 12:00"]).tz_localize(zone)})
    in_r = r_bridge.to_r(frame)
    assert list(call("format", x=in_r[0], format="%H:%M")) == ["12:00", "12:00"]
    assert r_bridge.from_r(in_r)["when"].map(str).tolist() == frame["when"].map(str).tolist()
