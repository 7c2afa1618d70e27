import ast
import itertools
import shutil
import signal
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest

import itrstat
from itrstat import datasets
from itrstat._numerics.pooling import pool_starts

PACKAGE = Path(itrstat.__file__).parent


def run(script, **options):
    return subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, **options)


def test_importing_and_fitting_load_nothing_optional():
    script = (
        "import itrstat, sys; itrstat.fit_arrays(*itrstat.simulate.design(1).sample()).summary(); print(*sys.modules)"
    )
    loaded = set(run(script, check=True).stdout.split())
    assert not loaded & {"rpy2", "matplotlib", "sklearn", "dask", "statsmodels", "econml"}


def test_every_folder_of_the_package_is_shipped():
    listed = tomllib.loads((PACKAGE.parent / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    folders = {".".join(path.parent.relative_to(PACKAGE.parent).parts) for path in PACKAGE.rglob("__init__.py")}
    assert folders <= set(listed)


def test_an_unbuilt_checkout_says_how_to_build(tmp_path):
    shutil.copytree(PACKAGE, tmp_path / "itrstat", ignore=shutil.ignore_patterns("*.so", "*.pyd"))
    printed = subprocess.run(
        [sys.executable, "-S", "-c", "import itrstat"], capture_output=True, text=True, cwd=tmp_path
    )
    assert "pip install -e ." in printed.stderr


@pytest.mark.slow
def test_ctrl_c_stops_a_long_fit():
    script = """
import itrstat, numpy as np
rng = np.random.default_rng(0)
x, a, y = rng.normal(size=(300_000, 60)), rng.random(300_000) < 0.5, rng.normal(size=300_000)
print("fitting", flush=True)
itrstat.fit_arrays(x, a, y)
print("finished")
"""
    with subprocess.Popen(
        [sys.executable, "-c", script], stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as child:
        child.stdout.readline()
        with pytest.raises(subprocess.TimeoutExpired):
            child.wait(3)
        child.send_signal(signal.SIGINT)
        printed, errors = child.communicate()
    assert "KeyboardInterrupt" in errors
    assert "finished" not in printed


def test_birthweight_is_the_papers_subset_from_statsmodels_or_a_path(monkeypatch, tmp_path):
    mothers, path = datasets.birthweight(), datasets._installed_copy()
    assert mothers["mbsmoke"].value_counts().to_dict() == {"nonsmoker": 939, "smoker": 455}
    monkeypatch.setattr("importlib.util.find_spec", lambda name: None)
    assert datasets.birthweight(path).equals(mothers)
    with pytest.raises(itrstat.DependencyError, match="pip install statsmodels"):
        datasets.birthweight()
    with pytest.raises(itrstat.InputError, match="Cannot read"):
        datasets.birthweight(tmp_path / "absent.csv")


@pytest.mark.parametrize("floor", ["_terms", "_estimators", "_working"])
def test_every_tuning_constant_has_a_reason(floor):
    for module in (PACKAGE / floor).rglob("*.py"):
        lines = (source := module.read_text()).splitlines()
        for statement in (one for one in ast.parse(source).body if isinstance(one, ast.Assign)):
            if any(isinstance(node, ast.Constant) and type(node.value) in (int, float) for node in ast.walk(statement)):
                above = itertools.takewhile(bool, lines[statement.lineno - 1 :: -1])
                is_explained = "#" in lines[statement.end_lineno - 1] or any(line[0] == "#" for line in above)
                assert is_explained, f"{module.name}, line {statement.lineno}"


class NumpyOnWindows:
    """Before NumPy 2, the default integer there has 32 bits."""

    def __getattr__(self, name):
        return getattr(np, name)

    def arange(self, *args, **options):
        found = np.arange(*args, **options)
        return found.astype(np.int32) if found.dtype == np.int64 and "dtype" not in options else found


@pytest.mark.filterwarnings("ignore::itrstat.ItrstatWarning")
@pytest.mark.parametrize("arms", [2, 3])
def test_no_result_depends_on_the_size_of_the_default_integer(arms, monkeypatch):
    rng = np.random.default_rng(0)
    x, a = rng.normal(size=(600, 3)), rng.integers(0, arms, 600)
    y = 1 * (a * x[:, 0] + rng.normal(size=600) > 0)

    def results():
        card = itrstat.fit_arrays(x, a, y, control=0).simplify()
        return str(card.summary()), str(itrstat.validate(card, (x[::-1], a, y)).summary())

    expected = results()
    for name, module in list(sys.modules.items()):
        if name.startswith("itrstat") and getattr(module, "np", None) is np:
            monkeypatch.setattr(module, "np", NumpyOnWindows())
    assert results() == expected
    assert pool_starts(50_000_000, 400)[-1] == 49_875_000
