"""Files as people and programs save them."""

import bz2
import gzip
import lzma
import subprocess
import zipfile

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import itrstat
from itrstat._files import text as text_files
from itrstat._files.large import LargeSheet
from itrstat._files.reading import Conventions, read_sheet

AGES = np.arange(30.0, 70.0)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def column(cells, **options):
    pd.DataFrame({"v": cells, "other": 1}).to_csv("t.csv", index=False)
    return itrstat.read("t.csv", **options)["v"]


@pytest.mark.parametrize("form", ["{:g}%", "{:g} kg", "${:g}", "{:g} €"])
def test_numbers_with_one_unit_are_numbers(form):
    assert column([form.format(age) for age in AGES]).tolist() == AGES.tolist()


@pytest.mark.parametrize("cell", ["<50", "50 lb", "2020-01-31"])
def test_what_is_not_certainly_a_number_never_becomes_a_factor(trial, cell):
    trial.assign(age=[cell, *(f"{age} kg" if "lb" in cell else age for age in trial["age"][1:])]).to_csv("t.csv")
    with pytest.raises(itrstat.InputError, match=cell):
        itrstat.fit("y ~ age + weight", itrstat.read("t.csv"), treatment="arm")


def test_labels_that_differ_in_case_are_merged_aloud_or_kept():
    with pytest.warns(itrstat.DataWarning, match="'AA' = 'Aa' = 'aa'.*keep_case"):
        assert column(["AA", "AA", "Aa", "aa"]).nunique() == 1
    assert column(["AA", "Aa", "aa"], keep_case=True).nunique() == 3


def test_the_codes_for_missing_can_be_set():
    with pytest.warns(itrstat.MissingDataWarning, match="'NA' is read as missing"):
        assert column(["EU", "NA"]).isna().tolist() == [False, True]
    assert column(["EU", "NA", "?"], na="?").isna().tolist() == [False, False, True]
    assert column([5, -999, "NA"], na=-999).isna().tolist() == [False, True, True]


def test_codes_with_leading_zeros_stay_labels():
    assert column(["001", "002", "010", "001"]).tolist() == ["001", "002", "010", "001"]


@pytest.mark.parametrize(("write", "name"), [(pyreadstat.write_dta, "t.dta"), (pyreadstat.write_sav, "t.sav")])
def test_a_labelled_column_is_a_factor_only_if_every_value_has_a_label(write, name):
    frame = pd.DataFrame({"age": AGES, "sex": AGES % 2, "twice": AGES % 3}).astype(int)
    labels = {"age": {69: "69 or more"}, "sex": {0: "m", 1: "f"}, "twice": {0: "same", 1: "same", 2: "other"}}
    write(frame, name, variable_value_labels=labels)
    found = itrstat.read(name)
    assert found["age"].tolist() == AGES.tolist()
    assert found["sex"].cat.categories.tolist() == ["m", "f"]
    assert found["twice"].nunique() == 3


def test_extended_and_declared_missing_codes_are_missing():
    pyreadstat.write_sav(pd.DataFrame({"v": [1.0, -99.0, 3.0]}), "t.sav", missing_ranges={"v": [-99]})
    pyreadstat.write_dta(pd.DataFrame({"v": [1, "a", 3]}), "t.dta", missing_user_values={"v": ["a"]})
    for name in ("t.sav", "t.dta"):
        assert itrstat.read(name)["v"].isna().tolist() == [False, True, False]


@pytest.mark.parametrize("version", [5, 8])
def test_sas_transport_files_keep_accents_and_dates(version):
    day = pd.Timestamp("2020-01-02")
    pyreadstat.write_xport(
        pd.DataFrame({"city": ["Málaga"], "day": [day.date()]}), "t.xpt", file_format_version=version
    )
    assert itrstat.read("t.xpt").iloc[0].tolist() == ["Málaga", day]


@pytest.mark.r
def test_files_that_r_wrote_are_read():
    code = """d <- tibble::tibble(n = c(1L, NA), f = factor(c("b", "a"), c("b", "a")), s = c("M\\u00e1laga", NA),
      day = as.Date(c("2020-01-02", NA)), v = haven::labelled_spss(c(5, -99), na_values = -99))
      saveRDS(d, "t.rds"); save(d, file = "t.RData")
      haven::write_sav(d, "t.sav"); haven::write_sas(d[1:4], "t.sas7bdat")"""
    subprocess.run(["Rscript", "-e", code], check=True, capture_output=True)
    for found in [*map(itrstat.read, ("t.rds", "t.RData", "t.sav")), itrstat.r_bridge.read_rds("t.rds")]:
        assert found.iloc[0].tolist() == [1, "b", "Málaga", pd.Timestamp("2020-01-02"), 5]
        assert found.iloc[1].isna().tolist() == [True, False, True, True, True]
    assert itrstat.read("t.sas7bdat")["s"][0] == "Málaga"


@pytest.mark.parametrize("suffix", ["gz", "bz2", "xz", "zip"])
def test_compressed_files_are_read_up_to_a_limit(folder, monkeypatch, suffix):
    def write(content):
        if suffix == "zip":
            with zipfile.ZipFile("t.zip", "w", zipfile.ZIP_DEFLATED) as archive:
                archive.writestr("t.csv", content)
        else:
            (folder / f"t.{suffix}").write_bytes({"gz": gzip, "bz2": bz2, "xz": lzma}[suffix].compress(content))

    write(b"a,b\n1,2\n")
    assert itrstat.read(f"t.{suffix}").to_numpy().tolist() == [[1, 2]]
    monkeypatch.setattr("itrstat._files.packed.ALWAYS_ALLOWED", 2**20)
    write(b"a,b\n" + b"1,2\n" * 2**20)
    with pytest.raises(itrstat.InputError, match="unpacks to more than"):
        itrstat.read(f"t.{suffix}")


def test_workbooks_give_the_sheet_that_is_meant_and_keep_ids():
    book = pytest.importorskip("openpyxl").Workbook()
    tab = book.create_sheet("Data")
    for row in (["id", "v"], [1, 2.5], [2, 3.5]):
        tab.append(row)
    tab["A2"].number_format = tab["A3"].number_format = "00000"
    book.save("t.xlsx")
    for sheet in (2, "2", "data"):
        assert itrstat.read("t.xlsx", sheet=sheet)["id"].tolist() == ["00001", "00002"]
    with pytest.raises(itrstat.InputError, match="Its sheets are 'Sheet', 'Data'"):
        itrstat.read("t.xlsx", sheet="results")


@pytest.mark.filterwarnings("ignore::itrstat.ItrstatWarning")
@pytest.mark.parametrize("options", [{}, {"sep": ";", "decimal": ","}, {"sep": "\t", "lineterminator": "\r\n"}])
def test_a_large_file_is_read_as_a_small_one_is(monkeypatch, options):
    rng, n = np.random.default_rng(0), 3000
    late = np.arange(n) > 2500
    columns = {
        "real": rng.normal(size=n),
        "gaps": np.where(late, rng.choice(["NA", ".", "", " n/a"], n), "7"),
        "label": rng.choice(["a, b", 'say "x"', " A", "é"], n),
        "code": np.where(late, "007", "12"),
        "flag": rng.random(n) < 0.5,
    }
    pd.DataFrame(columns).to_csv("t.csv", index=False, **options)
    small = itrstat.read("t.csv")
    monkeypatch.setattr(text_files, "LARGE", 0)
    assert isinstance(read_sheet("t.csv", (), Conventions()), LargeSheet)
    pd.testing.assert_frame_equal(itrstat.read("t.csv"), small, check_dtype=False, check_exact=True)


@pytest.mark.parametrize("mark", ["<0.5", "not detected"])
def test_a_limit_of_detection_is_refused_even_as_the_commonest_value(trial, mark):
    data = trial.assign(crp=np.where(trial.index % 4, mark, (trial["age"] // 2).astype(str)))
    with pytest.raises(itrstat.InputError, match=f"'crp' is mostly numbers.*{mark}"):
        itrstat.fit("y ~ age + crp", data, treatment="arm")


def test_a_portable_spss_file_and_a_parquet_index_that_is_also_a_column(tmp_path):
    data = pd.DataFrame({"ID": [1.0, 2.0], "AGE": [50.5, 61.0]})
    pytest.importorskip("pyreadstat").write_por(data, str(tmp_path / "trial.por"))
    np.testing.assert_array_equal(itrstat.read(tmp_path / "trial.por"), data)
    pytest.importorskip("pyarrow")
    data.set_index("ID", drop=False).to_parquet(tmp_path / "trial.parquet")
    np.testing.assert_array_equal(itrstat.read(tmp_path / "trial.parquet").astype(float), data)


def test_formulas_that_were_never_worked_out_are_named(tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    for row in (["weight", "bmi"], [70, "=A2/3"], [80, None]):
        book.active.append(row)
    book.save(tmp_path / "trial.xlsx")
    with pytest.warns(itrstat.DataWarning, match="1 formulas in 'bmi' have no stored value"):
        itrstat.read(tmp_path / "trial.xlsx")


@pytest.mark.r
def test_rs_unusual_columns_are_read(tmp_path):
    pytest.importorskip("rdata")
    code = """d <- data.frame(age = c(50, 60, 70), site = addNA(factor(c("a", NA, "b"))))
    d$z <- scale(d$age); d$os <- survival::Surv(c(5, 6, 7), c(1, 0, 1)); d$notes <- list(1, "a", 2:3)
    d$sex <- haven::labelled(c("F", "M", "F"), c(Female = "F", Male = "M"))
    d$vital <- haven::labelled(c(0, 1, NA), c(Event = 0, Censored = 1), "Vital status")
    bytes <- as.raw(c(120, rep(0, 7), rep(0, 7), 128, 254, rep(255, 7)))
    d$sbp <- structure(readBin(bytes, "double", 3, endian = "little"), class = "integer64")
    saveRDS(d, "trial.rds")"""
    subprocess.run(["Rscript", "-e", code], cwd=tmp_path, check=True)
    data = itrstat.read(tmp_path / "trial.rds")
    numbers = data[["z", "os.time", "os.status", "sbp"]].astype(float).T
    np.testing.assert_array_equal(numbers, [[-1, 0, 1], [5, 6, 7], [1, 0, 1], [120, np.nan, -2]])
    assert data["site"].isna().tolist() == [False, True, False] and data["sex"].tolist() == ["F", "M", "F"]
    assert data.attrs["itrstat_value_codes"]["vital"] == {"Event": 0, "Censored": 1}
    assert data.attrs["column_names_to_labels"] == {"vital": "Vital status"}
