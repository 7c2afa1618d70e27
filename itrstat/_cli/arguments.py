"""The commands' flags."""

import argparse
import re
from typing import Any

from itrstat import __version__
from itrstat._cli import commands, demo
from itrstat._compare.comparison import DEFAULT_METHODS
from itrstat._compare.competitors import built_in
from itrstat._estimators.methods import METHODS
from itrstat._numerics.smoothing import KERNEL_POWERS


def in_flags(message: str) -> str:
    """Turn the Python spellings in a message into the command line's."""
    message = re.sub(r"\b(treated|propensity|baseline|anchor|method|missing|clip)=", r"--\1 ", message)
    message = message.replace("See inference.overlap(fit), and consider", "Consider")
    return message.replace("Convert it with pandas.to_numeric, remove", "Remove")


def number_or_text(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def count(text: str) -> Any:
    """Leave 2.0 and 2.5 for the checks that every count gets."""
    return int(text) if re.fullmatch(r"-?\d+", text) else float(text)


def add_file(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="delimited text, Excel, Stata, SAS or Parquet")
    group = parser.add_argument_group("reading the file")
    group.add_argument(
        "--encoding", help="of a text file that is not UTF-8 or UTF-16 (default: cp1252, with a warning)"
    )
    group.add_argument("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark, where it is ambiguous")
    group.add_argument("--sheet", help="of a workbook (default: the first)")


def add_model(parser: argparse.ArgumentParser) -> None:
    add_file(parser)
    add = parser.add_argument_group("the model").add_argument
    add("--formula", required=True, help='such as "y ~ age + sex"; the right side is the index')
    add("--treatment", required=True, metavar="COLUMN")
    add("--treated", metavar="LABEL", help="the treated arm, unless the labels are 0 and 1")
    add(
        "--propensity",
        type=number_or_text,
        help='logistic (default; boosted for flexible), constant, a number, a column or "~ formula"',
    )
    add("--baseline", help='auto (default), linear, constant, a column or "~ formula"')
    add("--confounders", metavar="FORMULA", help='"~ formula": covariates for the working models alone')
    add("--anchor", metavar="COLUMN", help="the covariate whose coefficient is 1")
    add("--no-shrink", dest="shrink", action="store_false", help="the searched index, however weak the evidence")
    add("--kernel", choices=list(KERNEL_POWERS))
    add("--bandwidth", type=float, help="in the score's units (default: by cross-validation)")
    add("--minimize", dest="maximize", action="store_false", help="a smaller outcome is better")
    add("--cost", type=float, help="the benefit that treatment must exceed")
    add("--clip", type=float, help="hold propensities between this and 1 minus this")
    add("--weights", metavar="COLUMN")
    add("--cluster", metavar="COLUMN")
    add("--missing", choices=["drop", "raise"])
    add("--seed", type=count)
    add_output(parser)


def add_output(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print the result as JSON")
    parser.add_argument("--plot", metavar="IMAGE", help="save the plot, as .png, .pdf or .svg")


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="itrstat", description="Who should get a treatment, and how sure that is.", allow_abbrev=False
    )
    parser.add_argument("--version", action="version", version=f"itrstat {__version__}")
    subparsers = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(name: str, run: Any, purpose: str) -> argparse.ArgumentParser:
        added = subparsers.add_parser(name, help=purpose, description=purpose.capitalize() + ".", allow_abbrev=False)
        added.set_defaults(command=run)
        return added

    fit = command("fit", commands.fit, "learn a rule from a file")
    add_model(fit)
    fit.add_argument("--method", choices=list(METHODS))
    fit.add_argument("--save", metavar="RULE", help="save the rule as JSON")

    predict = command("predict", commands.predict, "add a saved rule's effect and recommendation to each row")
    predict.add_argument("rule", metavar="RULE")
    add_file(predict)
    predict.add_argument("--out", metavar="FILE", help=".csv, .tsv, .txt, .xlsx or .parquet (default: standard output)")
    predict.add_argument("--level", type=float, default=0.95, help="of the intervals (default: 0.95)")
    predict.add_argument(
        "--budget", type=float, default=1.0, help="treat at most this share of patients like the fit's"
    )

    compare = command("compare", commands.compare, "score several methods on held-out rows")
    add_model(compare)
    compare.add_argument("--methods", nargs="+", default=DEFAULT_METHODS, help=f"from {', '.join(built_in(None))}")

    study = command("simulate", commands.simulate, "run the paper's simulation study, or your own design's")
    study.add_argument(
        "designs", nargs="*", metavar="DESIGN", help="1 to 6 (default: all), or FILE.py:NAME of a Design"
    )
    study.add_argument("--cases", nargs="+", help="from I, II, III, IV and auto (default: I to IV)")
    study.add_argument("--methods", nargs="+", default=["efficient"], help="from efficient, paper, cal and cal_dr")
    study.add_argument("--n", type=count, default=500, help="rows in each sample (default: 500)")
    study.add_argument("--replicates", type=count, default=1000, help="(default: 1000)")
    study.add_argument("--seed", type=count, default=0)
    study.add_argument("--jobs", type=count, default=-1, help="workers (default: every core)")
    study.add_argument("--checkpoint", metavar="FILE", help="keep finished replicates here, and resume from it")
    study.add_argument("--out", metavar="FILE", help="save the whole table")
    add_output(study)

    shown = command("demo", demo.run, "analyse a simulated trial and the paper's birth-weight study")
    shown.add_argument("--out", metavar="FOLDER", default="itrstat-demo", help="for the plots (default: itrstat-demo)")
    shown.add_argument("--data", metavar="FILE", help="the birth-weight file (default: the one in statsmodels)")
    return parser
