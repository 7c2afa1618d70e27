import csv
import io
import json
import subprocess
import sys
from dataclasses import fields
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import itrstat
from itrstat._base.options import KERNEL_NAMES, Options
from itrstat._cli import main
from itrstat._cli import parser as flags
from itrstat._compare.built_in import BUILT_IN
from itrstat._estimators.methods import METHODS
from itrstat._numerics.smoothing import KERNEL_POWERS

MODEL = ["--formula", "y ~ age + weight + site", "--treatment", "arm", "--treated", "drug"]


@pytest.fixture
def table(trial, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    labelled = trial.assign(arm=np.where(trial["arm"], "drug", "placébo"))
    labelled.to_csv("clean.csv", index=False)
    return labelled


@pytest.fixture
def call(capsys):
    def call(*arguments):
        return main(list(arguments)), *capsys.readouterr()

    return call


def text(table, **options):
    return table.to_csv(index=False, lineterminator="\n", **options)


def untidy(table):
    changed = table.assign(site=table["site"].where(table.index % 7 > 0, " " + table["site"].str.upper()))
    return text(changed.rename(columns={"age": " AGE ", "arm": "Arm"})).replace("drug", "Drug ", 20)


TEXT_FORMS = {
    "byte-order mark": lambda t: text(t).encode("utf-8-sig"),
    "utf-16 tabs": lambda t: text(t, sep="\t").encode("utf-16"),
    "utf-16 unmarked": lambda t: text(t).encode("utf-16-be"),
    "windows": lambda t: text(t).replace("\n", "\r\n").encode("cp1252"),
    "old mac": lambda t: text(t).replace("\n", "\r").encode(),
    "decimal commas": lambda t: text(t, sep=";", decimal=",").encode(),
    "title and blanks": lambda t: ("Trial of age, by site\n\n" + text(t).replace("\n", "\n,,,,\n\n", 5)).encode(),
    "spaces and case": lambda t: untidy(t).encode(),
    "missing marks": lambda t: (text(t) + "".join(f"1,drug,{m},70,a\n" for m in ("NA", "N/A", ".", ""))).encode(),
}


@pytest.mark.parametrize("form", [*TEXT_FORMS, "xlsx", "dta", "parquet"])
def test_every_form_of_a_file_gives_the_clean_result(table, fit, call, form):
    name = "data.txt" if form in TEXT_FORMS else f"data.{form}"
    if form in TEXT_FORMS:
        with open(name, "wb") as file:
            file.write(TEXT_FORMS[form](table))
    elif form == "dta":
        table.astype({"arm": "category"}).to_stata(name, write_index=False, version=118)
    else:
        pytest.importorskip("openpyxl" if form == "xlsx" else "pyarrow")
        (table.to_excel if form == "xlsx" else table.to_parquet)(name, index=False)
    status, out, _ = call("fit", name, *MODEL, "--json")
    assert status == 0
    assert json.loads(out)["coef"] == pytest.approx(fit.coef.to_dict(), rel=1e-9)


def test_predict_keeps_every_row_and_column_as_it_came(table, fit, trial, call):
    assert "Rule: give drug if" in call("fit", "clean.csv", *MODEL, "--save", "rule.json", "--plot", "curve.png")[1]
    rows = [
        ["id", "site", "AGE", "weight", "effect"],
        ["007", "b", "61.50", "70", "a,b"],
        ["1e3", "a", "NA", "70", "=1+1"],
    ]
    with open("new.csv", "w", newline="") as file:
        csv.writer(file).writerows(rows)
    status, out, errors = call("predict", "rule.json", "new.csv")
    found = list(csv.reader(io.StringIO(out)))
    assert status == 0
    assert [row[:5] for row in found] == rows
    assert found[0][5:] == [f"itrstat_{name}" for name in ("effect", "effect_low", "effect_high", "recommendation")]
    assert float(found[1][5]) == pytest.approx(fit.predict({"age": 61.5, "weight": 70, "site": "b"}).item())
    assert found[2][5:] == [""] * 4
    assert "1 of 2 rows lack a covariate" in errors

    openpyxl = pytest.importorskip("openpyxl")
    assert call("predict", "rule.json", "new.csv", "--out", "out.xlsx")[:2] == (0, "")
    sheet = openpyxl.load_workbook("out.xlsx").active
    assert [(sheet[cell].value, sheet[cell].data_type) for cell in ("A2", "E3", "D2")] == [
        ("007", "s"),
        ("=1+1", "s"),
        (70, "n"),
    ]
    assert ",'=1+1," in call("predict", "rule.json", "out.xlsx")[1]


@pytest.mark.parametrize(
    ("change", "arguments", "message"),
    [
        (lambda s: "", [], "no rows of data"),
        (lambda s: s + "1,drug,50,70,a,extra\n", [], "Line 402"),
        (lambda s: s + '1,"drug,50,70,a\n', [], "never closed"),
        (lambda s: s + "1,drug,fifty,70,a\n", [], "'fifty' in row 402"),
        (lambda s: s + '1,drug,"50,5",70,a\n', [], "both decimal points and decimal commas"),
        (lambda s: s, ["--treated", "aspirin"], "--treated 'aspirin' is not a level"),
        (lambda s: s, ["--plot", "curve.doc"], "'.png'"),
        (lambda s: s, ["--plot", "absent/curve.png"], "Cannot write"),
        (lambda s: s, ["--save", "bad.csv"], "also an input"),
        (lambda s: s, ["--seed", "2.5"], "whole number"),
    ],
)
def test_bad_input_gets_one_message_and_writes_nothing(table, call, tmp_path, change, arguments, message):
    (tmp_path / "bad.csv").write_text(change(text(table)), encoding="utf-8")
    status, out, errors = call("fit", "bad.csv", *MODEL, "--save", "rule.json", *arguments)
    assert (status, out, errors.count("\n")) == (1, "", 1)
    assert message in errors
    assert sorted(path.name for path in tmp_path.iterdir()) == ["bad.csv", "clean.csv"]


def test_a_stray_byte_in_utf_8_is_not_taken_for_a_code_page(table, call, tmp_path):
    (tmp_path / "stray.csv").write_bytes(text(table).encode() + b"1,drug,50,70,\xe9\n")
    assert "line 402" in call("fit", "stray.csv", *MODEL)[2]


def test_an_ambiguous_number_is_not_guessed(table, call):
    whole = (100 * table[["y", "age", "weight"]]).round().astype(int)
    grouped = table.assign(**whole).assign(weight=whole["weight"].map("{:,}".format))
    grouped.to_csv("grouped.csv", index=False)
    assert "--decimal" in call("fit", "grouped.csv", *MODEL)[2]
    assert call("fit", "grouped.csv", *MODEL, "--decimal", ".")[0] == 0

    grouped.assign(age=table["age"]).to_csv("settled.csv", index=False)  # whose ages have decimal points
    assert itrstat.read("settled.csv")["weight"].tolist() == whole["weight"].tolist()


def test_compare_and_simulate_print_their_tables(table, call, tmp_path):
    compared = json.loads(call("compare", "clean.csv", *MODEL, "--methods", "efficient,treat_all", "--json")[1])
    assert [row["method"] for row in compared["table"]] == ["efficient", "treat_all"]
    (tmp_path / "own.py").write_text(
        "import itrstat\nmine = itrstat.simulate.Design(beta=[0, 2], curve=lambda t: t - 1)"
    )
    status, _, progress = call("simulate", "own.py:mine", "--replicates", "4", "--jobs", "1", "--out", "table.csv")
    assert status == 0
    assert progress == ""  # in a pipe
    assert pd.read_csv("table.csv").set_index("term")["truth"]["root1"] == pytest.approx(0.5)


def test_a_scenario_and_a_learner_come_from_files_and_tables_go_to_a_manuscript(table, call, tmp_path):
    (tmp_path / "own.py").write_text(
        "import itrstat\n"
        "def draw(rng, n):\n"
        "    x, a = rng.normal(size=n), rng.integers(2, size=n)\n"
        "    return {'x': x, 'a': a, 'y': a * x + rng.normal(size=n)}, {0: 0 * x, 1: x}\n"
        "line = itrstat.simulate.Scenario(draw, formula='y ~ x', treatment='a')\n"
        "def oracle(X, a, y, new):\n"
        "    return new[:, 0]\n"
    )
    methods = ["--methods", "own.py:oracle", "treat_all"]
    study = ["simulate", "own.py:line", *methods, "--n", "100,200", "--replicates", "3", "--jobs", "1"]
    assert call(*study, "--out", "table.tex", "--plot", "rmse.png", "--measure", "rmse")[0] == 0
    assert "line & 200 & oracle & 0 & 0 &" in (tmp_path / "table.tex").read_text()
    assert (
        call("compare", "clean.csv", *MODEL, *methods, "--repeats", "2", "--out", "t.md", "--decisions", "d.csv")[0]
        == 0
    )
    assert "| oracle |" in (tmp_path / "t.md").read_text()
    assert pd.read_csv("d.csv").columns.tolist() == ["repeat", "row", "fold", "oracle", "treat_all"]


@pytest.mark.slow
def test_the_demo_prints_and_plots_both_analyses(table, call, tmp_path):
    status, out, _ = call("demo")
    assert status == 0
    assert "root2" in out.split("2. Not smoking")[0]
    assert "1,394 patients" in out
    assert len(list(tmp_path.glob("itrstat-demo/*.png"))) == 2
    assert (tmp_path / "itrstat-demo" / "birthweight.html").stat().st_size > 30_000
    ending = " ".join(out.split("In short")[1].split())
    assert "that beat treating everyone" in ending
    assert "the same for all" in ending


@pytest.mark.parametrize(
    "arguments",
    [
        ["fit", "~/clean.csv", *MODEL, "--save", "clean.csv"],
        ["fit", "clean.csv", *MODEL, "--save", "link.csv"],
        ["fit", "clean.csv", *MODEL, "--save", "out.png", "--plot", "./out.png"],
        ["simulate", "1", "--checkpoint", "out.csv", "--out", "out.csv"],
    ],
)
def test_two_paths_that_are_one_file_are_refused(table, call, tmp_path, monkeypatch, arguments):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))
    (tmp_path / "link.csv").hardlink_to(tmp_path / "clean.csv")
    before = (tmp_path / "clean.csv").read_bytes()
    assert "would be overwritten" in call(*arguments)[2]
    assert (tmp_path / "clean.csv").read_bytes() == before


@pytest.mark.slow
def test_standard_input_is_read_and_a_full_disk_gets_one_line(table, tmp_path):
    with open("clean.csv") as given, open("/dev/full", "w") as full:
        command = [sys.executable, "-m", "itrstat", "fit", "-", *MODEL, "--save", "rule.json"]
        done = subprocess.run(command, stdin=given, stdout=full, stderr=subprocess.PIPE, text=True)
    assert (tmp_path / "rule.json").exists()
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert "No space left" in done.stderr


def test_a_large_file_is_predicted_as_a_small_one_is(table, fit, call, monkeypatch):
    fit.save("rule.json")
    table.assign(age=table["age"].mask(table.index == 5), note='a, "b"').to_csv("new.csv", index=False)
    small = call("predict", "rule.json", "new.csv")
    monkeypatch.setattr("itrstat._files.text.LARGE", 0)
    assert call("predict", "rule.json", "new.csv") == small


@pytest.mark.filterwarnings("ignore::itrstat.ItrstatWarning")
def test_censored_times_arms_and_missing_values_go_through_the_flags(run_as_trials_are, call, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data, fit = run_as_trials_are
    data.fillna(-999).to_csv("trial.csv", index=False)
    given = "--treatment arm --control none --event died --horizon 150 --missing keep --na=-999 --save rule.json"
    assert call("fit", "trial.csv", "--formula", "days ~ np.log(age) + weight + site", *given.split())[0] == 0
    found = pd.read_csv(io.StringIO(call("predict", "rule.json", "trial.csv", "--na=-999")[1]))
    np.testing.assert_allclose(found[["effect[A]", "effect[B]"]], fit.predict(data), rtol=1e-9)
    assert found["recommendation"].tolist() == fit.recommend(data).tolist()


def test_the_flags_are_the_options_of_python():
    parsed = flags.build_parser().parse_args(["fit", "file", *MODEL])
    assert {option.name for option in fields(Options)} - set(vars(parsed)) == {"start"}
    given = {option.name for option in fields(Options) if vars(parsed).get(option.name) is not None}
    assert given == {"treated"}  # so the defaults are those of Python
    assert (tuple(METHODS), tuple(KERNEL_POWERS)) == (flags.METHOD_NAMES, KERNEL_NAMES)
    assert tuple(BUILT_IN) == flags.COMPETITOR_NAMES


@pytest.mark.filterwarnings("ignore::itrstat.ItrstatWarning")
def test_the_scale_the_outcomes_and_the_trialists_results_go_through_the_flags(
    by_risk, fit_by_risk, call, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    by_risk.to_csv(tmp_path / "risk.csv", index=False)
    model = ["--formula", "died ~ age + sbp + site", "--treatment", "arm", "--control", "placebo", "--minimize"]
    further = ["--modifiers", "--average-effect", "odds", "--risk-groups", "risk", "--decision-curve", "0.05", "0.1"]
    printed = json.loads(
        call("fit", "risk.csv", *model, "--scale", "relative", "--save", "r.json", "--json", *further)[1]
    )
    fit = fit_by_risk(scale="relative")
    expected = {
        "average_effect": itrstat.inference.average_effect(fit, scale="odds"),
        "risk_groups": itrstat.inference.risk_groups(fit, score="risk"),
        "decision_curve": itrstat.inference.decision_curve(fit, at=[0.05, 0.1]),
    }
    assert [row["term"] for row in printed["modifiers"]] == itrstat.inference.modifiers(fit).table["term"].tolist()
    for name, result in expected.items():
        np.testing.assert_allclose([row["estimate"] for row in printed[name]], result.table["estimate"], rtol=1e-6)
    call("predict", "r.json", "risk.csv", "--outcomes", "--out", "out.csv")
    found = pd.read_csv(tmp_path / "out.csv")[["outcome[placebo]", "outcome[drug]"]]
    np.testing.assert_allclose(found, fit.predict_outcomes(by_risk), rtol=1e-6)


@pytest.mark.filterwarnings("ignore::itrstat.ItrstatWarning")
def test_a_shared_index_and_a_budget_over_arms_go_through_the_flags(call, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(900, 3)), columns=["u", "v", "w"]).assign(dose=rng.integers(3, size=900))
    data["y"] = data.eval("dose * (u + 0.5 * v) - 0.4 * dose**2") + rng.normal(size=900)
    data["arm"] = np.array(["none", "low", "high"])[data["dose"]]
    data.to_csv("doses.csv", index=False)
    model = ["fit", "doses.csv", "--formula", "y ~ u + v + w", "--treatment", "arm", "--control", "none"]
    printed = json.loads(call(*model, "--shared-index", "--save", "rule.json", "--json")[1])
    fit = itrstat.fit("y ~ u + v + w", data, treatment="arm", control="none", shared_index=True)
    assert [row["term"] for row in printed["crossings"]] == ["none to low", "low to high"]
    np.testing.assert_allclose([row["estimate"] for row in printed["crossings"]], fit.summary().crossings["estimate"])
    found = pd.read_csv(io.StringIO(call("predict", "rule.json", "doses.csv", "--budget", "0.2")[1]))
    assert found["recommendation"].tolist() == fit.recommend(data, budget=0.2).tolist()
    assert 0.15 < (found["recommendation"] != "none").mean() <= 0.2
    assert not json.loads(call(*model, "--no-shared-index", "--json")[1])["shared_index"]


def test_a_card_is_saved_applied_and_validated(table, call):
    code, printed, _ = call("fit", "clean.csv", *MODEL, "--simplify", "tree", "--depth", "1", "--save", "card.json")
    fit = itrstat.fit(MODEL[1], table, treatment="arm", treated="drug")
    card = fit.simplify("tree", depth=1)
    assert code == 0 and printed.splitlines()[0] in repr(card) and "over the full rule" in " ".join(printed.split())
    applied = pd.read_csv(io.StringIO(call("predict", "card.json", "clean.csv")[1]))
    assert applied["recommendation"].tolist() == card.recommend(table).tolist()
    table.rename(columns={"y": "pain"})[:300].to_csv("new.csv", index=False, sep=";", decimal=",")
    code, printed, _ = call("validate", "card.json", "new.csv", "--outcome", "pain", "--json", "--report", "page.html")
    expected = itrstat.validate(card, table[:300]).summary().held_out
    np.testing.assert_allclose(pd.DataFrame(json.loads(printed)["held_out"])["estimate"], expected["estimate"])
    assert "--outcome" in call("validate", "card.json", "new.csv")[2]
    assert "--simplify" in call("fit", "clean.csv", *MODEL, "--depth", "2")[2]


def test_sensitivity_takes_its_strength(table, call):
    found = json.loads(call("fit", "clean.csv", *MODEL, "--sensitivity", "0.02", "0.1", "--json")[1])["sensitivity"]
    fit = itrstat.fit(MODEL[1], table, treatment="arm", treated="drug")
    expected = itrstat.inference.sensitivity(fit, strength=(0.02, 0.1)).table
    np.testing.assert_allclose(pd.DataFrame(found)["bound_low"], expected["bound_low"])


def test_subgroups_are_printed_and_a_saved_rule_is_explained(table, call):
    fit = itrstat.fit(MODEL[1], table, treatment="arm", treated="drug")
    flags = ["--subgroups", "site", "--report", "page.html", "--prespecified", "--save", "rule.json", "--json"]
    found = pd.DataFrame(json.loads(call("fit", "clean.csv", *MODEL, *flags)[1])["subgroups"])
    np.testing.assert_allclose(found["shrunk"], itrstat.inference.subgroups(fit, by="site").table["shrunk"])
    assert "were prespecified" in Path("page.html").read_text("utf-8")
    assert "weight: " in call("validate", "rule.json", "clean.csv", "--subgroups")[1]
    applied = pd.read_csv(io.StringIO(call("predict", "rule.json", "clean.csv", "--explain")[1]))
    np.testing.assert_allclose(applied.filter(like="part: "), fit.explain(table), atol=1e-9)
    assert "--report" in call("fit", "clean.csv", *MODEL, "--subgroups", "site", "--prespecified")[2]
