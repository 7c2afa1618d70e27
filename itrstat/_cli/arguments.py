"""The commands' flags."""

import argparse
import re
from collections.abc import Callable
from typing import Any

from itrstat._base.options import (
    EFFECT_SCALES,
    FAMILIES,
    KERNEL_NAMES,
    LEVEL,
    METHOD_NAMES,
    MISSING_CHOICES,
    SCALES,
    SMALL_KINDS,
    TARGETS,
    UNSEEN_CHOICES,
    Options,
)
from itrstat._base.version import __version__

# Spelled out, because importing the table that they come from would take a second. A test keeps them alike.
COMPETITOR_NAMES = (
    *METHOD_NAMES, "cal", "cal_dr", "q_learning", "causal_forest", "grf", "policytree", "simml", "treat_all",
    "treat_none",
)  # fmt: skip
METHODS_HELP = f"from {', '.join(COMPETITOR_NAMES)}; or FILE.py:NAME or FILE.R:NAME of your own"
KEYWORDS_IN_MESSAGES = (
    "treated|control|event|horizon|target|propensity|baseline|anchor|bandwidth|method|missing|clip|cluster|weights|"
    "encoding|decimal|sheet|na|scale|eligible|stage|outcome|treatment|confounders|depth|items|cost|strength|"
    "unseen|subgroups|capacity|exchange|competing|family|exposure|utilities"
)


def in_flags(message: str) -> str:
    """Turn the Python spellings in a message into the command line's."""
    message = re.sub(rf"\b({KEYWORDS_IN_MESSAGES})=(?![.,]|\s|$)", r"--\1 ", message)
    message = re.sub(rf"\b({KEYWORDS_IN_MESSAGES})=", r"--\1", message).replace("keep_case=True", "--keep-case")
    message = re.sub(r"--utilities \{.*?\}", "--utilities LEVEL=WORTH,LEVEL=WORTH", message)
    message = message.replace("shrink=False", "--no-shrink").replace("shared_index=True", "--shared-index")
    message = message.replace("maximize=False", "--minimize").replace("maximize=True", "--maximize")
    message = re.sub(r", or pass --(?:weights|cluster) None", " if it has any", message)
    message = message.replace("See inference.overlap(fit), and consider", "Consider")
    message = message.replace("Use inference.held_out_value(regime), which", "Read the held-out value, which")
    return message.replace("Convert it with pandas.to_numeric, remove", "Remove")


def by_arm_or(single: Callable[[str], Any]) -> Callable[[str], Any]:
    """Read one value, or LABEL=VALUE,LABEL=VALUE for each arm's."""

    def value(text: str) -> Any:
        if "=" not in text or "~" in text:
            return single(text)
        pairs = re.findall(r"([^,].*?)=([^,=]*)(?:,|$)", text)  # a label may hold a comma or an equals sign
        if ",".join(map("=".join, pairs)) != text.rstrip(","):
            raise ValueError(text)
        return {label.strip(): single(given.strip()) for label, given in pairs}

    return value


def number_or_text(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def column_and_words(text: str) -> tuple[str, str]:
    column, equals, words = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f'{text!r} must be COLUMN=WORDS, as in "age=age (years)"')
    return column.strip(), words


def count(text: str) -> Any:
    """Leave 2.0 and 2.5 for the checks that every count gets."""
    return int(text) if re.fullmatch(r"-?\d+", text) else float(text)


def add_file(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file", metavar="FILE", help="delimited text, Excel, Stata, SAS, SPSS, R or Parquet; - for standard input"
    )
    group = parser.add_argument_group("reading the file")
    group.add_argument(
        "--encoding", help="of a text file that is not UTF-8 or UTF-16 (default: cp1252, with a warning)"
    )
    group.add_argument("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark, where it is ambiguous")
    group.add_argument("--sheet", help="of a workbook, by title or from 1 (default: the first)")
    group.add_argument(
        "--na",
        action="append",
        metavar="CODE",
        help="a code for missing, such as -999, in place of NA and the like among labels; may be repeated",
    )
    group.add_argument("--keep-case", action="store_true", help="keep apart labels that differ only in case")


def add_model(parser: argparse.ArgumentParser) -> None:
    add_file(parser)
    add = parser.add_argument_group("the model").add_argument
    add("--formula", required=True, help='such as "y ~ age + sex"; the right side is the index')
    add("--treatment", required=True, metavar="COLUMN")
    add_event(add)
    add_family(add)
    add_decision(add)
    add_study(add)
    add_output(parser)


def add_event(add: Callable[..., Any]) -> None:
    add(
        "--event",
        metavar="COLUMN",
        help='for a censored time: 1 for an event and 0 if censored; or as in "status == 2"',
    )
    add("--horizon", type=float, metavar="TIME", help="with --event: the time to look up to")
    add("--target", choices=TARGETS, help="time free of the event (default), or being free of it then")
    add("--competing", metavar="COLUMN", help='with --event: the events that rule it out, as in "status == 3"')


def add_family(add: Callable[..., Any]) -> None:
    add("--family", choices=FAMILIES, help="of an outcome that is not a time (default: by the other flags)")
    add("--exposure", metavar="COLUMN", help="for a count: each patient's time at risk")
    add("--utilities", type=by_arm_or(float), metavar="LEVEL=WORTH,...", help="for ordered levels: what each is worth")


def add_harm(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group(
        "a harm beside the benefit",
        "The rule for their net benefit takes the fit's place in every output. Each --harm flag is as its namesake.",
    ).add_argument
    add("--harm", metavar="FORMULA", help='such as "bleed ~ age + egfr"; less of it is better, unless it is a time')
    add("--exchange", type=float, metavar="RATE", help="the units of benefit that one of harm is worth (default: 1)")
    add("--harm-maximize", action="store_const", const=True, help="a larger outcome of the harm's is better")

    def add_to_harm(flag: str, **given: Any) -> None:
        del given["help"]
        add(f"--harm-{flag[2:]}", **given)

    add_event(add_to_harm)
    add_family(add_to_harm)


def add_working_models(add: Callable[..., Any]) -> None:
    add("--treated", metavar="LABEL", help="the treated arm, unless the labels are 0 and 1")
    add("--control", metavar="LABEL", help="the arm that the others are compared with; needed for three or more")
    add(
        "--propensity",
        type=by_arm_or(number_or_text),
        help='logistic (default; boosted for flexible), constant, a number, a column, "~ formula", or ARM=P,ARM=P',
    )
    add("--baseline", help='auto (default), linear, constant, a column or "~ formula"')
    add("--confounders", metavar="FORMULA", help='"~ formula": covariates for the working models alone')
    add("--clip", type=float, help="hold propensities between this and 1 minus this")


def add_decision(add: Callable[..., Any]) -> None:
    add_working_models(add)
    add("--anchor", metavar="COLUMN", help="the covariate whose coefficient is 1")
    add(
        "--no-shrink",
        dest="shrink",
        action="store_const",
        const=False,
        help="the searched index, however weak the evidence",
    )
    add("--scale", choices=SCALES, help=f"on which the effect is taken to be simple (default: {Options.scale})")
    add(
        "--shared-index",
        action=argparse.BooleanOptionalAction,
        help="with several arms: one index for all, or one for each (default: by the evidence)",
    )
    add("--kernel", choices=KERNEL_NAMES)
    add("--bandwidth", type=float, help="in the index's units (default: by cross-validation)")
    add(
        "--cost",
        type=by_arm_or(number_or_text),
        help="the benefit that treatment must exceed: a number, a column, or ARM=COST,ARM=COST",
    )


def add_study(add: Callable[..., Any]) -> None:
    add("--minimize", dest="maximize", action="store_const", const=False, help="a smaller outcome is better")
    add("--maximize", dest="maximize", action="store_const", const=True, help="a larger one is, as by default")
    add("--weights", metavar="COLUMN")
    add("--cluster", metavar="COLUMN")
    add(
        "--missing",
        choices=MISSING_CHOICES,
        help=f"keep uses rows that lack covariates or the outcome (default: {Options.missing})",
    )
    add("--seed", type=count)
    add(
        "--label",
        "--labels",
        dest="labels",
        action="extend",
        nargs="+",
        type=column_and_words,
        metavar="COLUMN=WORDS",
        help='what people read for a column, such as "day30=deaths within 30 days" (default: the file\'s own labels)',
    )


def sizes(text: str) -> Any:
    return [count(part) for part in text.split(",")] if "," in text else count(text)


def add_unseen(add: Callable[..., Any]) -> None:
    add(
        "--unseen", choices=UNSEEN_CHOICES, default="raise", help="missing: take a level that is new as a missing value"
    )


def add_stages(parser: argparse.ArgumentParser) -> None:
    add_file(parser)
    add = parser.add_argument_group("the study").add_argument
    add("--outcome", required=True, metavar="COLUMN", help="a number, 0 and 1, a count or ordered levels")
    add_family(add)
    add_study(add)
    group = parser.add_argument_group(
        "each stage, in the order of time",
        "A flag belongs to the --stage before it. Before the first --stage, it is the default for them all.",
    )
    group.add_argument(
        "--stage",
        dest="stages",
        required=True,
        action=StartStage,
        metavar="FORMULA",
        help='what may tailor it, as in "~ age + a1"',
    )

    def add_to_stage(*flags: str, action: Any = None, **given: Any) -> None:
        if action is argparse.BooleanOptionalAction:
            add_to_stage(f"--no-{flags[0][2:]}", dest=flags[0][2:].replace("-", "_"), const=False)
            given["const"] = True
        group.add_argument(*flags, action=SetInStage, nargs=0 if "const" in given else None, **given)

    add_to_stage("--treatment", metavar="COLUMN")
    add_to_stage("--eligible", metavar="COLUMN", help='who faced it: 0 or 1, or as in "score > 10" (default: everyone)')
    add_to_stage("--method", choices=METHOD_NAMES)
    add_decision(add_to_stage)
    add_output(parser)


def add_validation(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("rule", metavar="RULE", help="a saved rule, small rule or regime")
    add_file(parser)
    add = parser.add_argument_group("the new study", "Columns default to those of the rule's own study.").add_argument
    add("--outcome", metavar="COLUMN")
    add("--treatment", metavar="COLUMN")
    add_event(add)
    add_family(add)
    add_working_models(add)
    add_study(add)
    add_unseen(add)
    parser.add_argument("--json", action="store_true", help="print the result as JSON")
    add_report(parser)


def add_report(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--report", metavar="PAGE", help="write a report for a clinician, as .html")
    add(
        "--subgroups",
        action="extend",
        nargs="*",
        metavar="COLUMN",
        help="add the subgroup analysis, which is also the report's (default: by the formula's covariates)",
    )
    add("--subgroup-scale", choices=EFFECT_SCALES, help="of the printed subgroups (default: difference)")
    add(
        "--prespecified",
        nargs="*",
        metavar="COLUMN",
        help="for the report: the subgroups that were named before the data were seen (default: all of them)",
    )


class StartStage(argparse.Action):
    def __call__(self, parser: Any, namespace: argparse.Namespace, values: Any, option_string: Any = None) -> None:
        namespace.stages = [*(namespace.stages or []), {"formula": values}]


class SetInStage(argparse.Action):
    def __call__(self, parser: Any, namespace: argparse.Namespace, values: Any, option_string: Any = None) -> None:
        target = namespace.stages[-1] if namespace.stages else vars(namespace)
        target[self.dest] = self.const if self.nargs == 0 else values


def add_output(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print the result as JSON")
    parser.add_argument("--plot", metavar="IMAGE", help="save the plot, as .png, .pdf or .svg")


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="itrstat", description="Who should get a treatment, and how sure that is.", allow_abbrev=False
    )
    parser.add_argument("--version", action="version", version=f"itrstat {__version__}")
    subparsers = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(name: str, purpose: str) -> argparse.ArgumentParser:
        added = subparsers.add_parser(name, help=purpose, description=purpose.capitalize() + ".", allow_abbrev=False)
        added.set_defaults(command=name)
        return added

    fit = command("fit", "learn a rule from a file")
    add_model(fit)
    fit.add_argument("--method", choices=METHOD_NAMES)
    fit.add_argument("--save", metavar="RULE", help="save the rule as JSON")
    add_report(fit)
    add = fit.add_argument_group("a small rule", "It takes the full rule's place in every output.").add_argument
    add("--simplify", choices=SMALL_KINDS, help="reduce the rule to one that fits on a card")
    add("--depth", type=count, help="of a tree, from 1 to 3 (default: 2)")
    add("--items", type=count, help="the most in a points score (default: 8)")
    add("--covariates", action="extend", nargs="+", metavar="COLUMN", help="those that the card may ask about")
    add_harm(fit)
    add = fit.add_argument_group("further results").add_argument
    add(
        "--frontier",
        nargs="*",
        type=float,
        metavar="RATE",
        help="with --harm: both outcomes, at these or at usual exchange rates",
    )
    add("--average-effect", choices=EFFECT_SCALES, help="the average effect on that scale")
    add("--modifiers", action="store_true", help="each covariate's probability of modifying the effect")
    add("--tipping-point", action="store_true", help="with --missing keep: how far the missing outcomes can differ")
    add(
        "--risk-groups",
        nargs="?",
        const="",
        metavar="COLUMN",
        help="the effect by quarter of risk: fitted, or a column's",
    )
    add(
        "--decision-curve",
        nargs="*",
        type=float,
        metavar="COST",
        help="the rule's net benefit, at these or at usual costs",
    )
    add(
        "--sensitivity",
        nargs="*",
        type=number_or_text,
        metavar="STRENGTH",
        help="bounds for a hidden confounder: as strong as the strongest covariate, a named one, or one or two shares",
    )

    add_validation(command("validate", "judge a saved rule on a new study"))

    staged = command("fit-stages", "learn a regime over several decisions from a file")
    add_stages(staged)
    staged.add_argument("--save", metavar="REGIME", help="save the regime as JSON")
    staged.add_argument("--report", metavar="PAGE", help="write a report for a clinician, as .html")

    predict = command("predict", "add a saved rule's effect and recommendation to each row")
    predict.add_argument("rule", metavar="RULE")
    add_file(predict)
    predict.add_argument("--out", metavar="FILE", help=".csv, .tsv, .txt, .xlsx or .parquet (default: standard output)")
    predict.add_argument("--stage", metavar="TREATMENT", help="for a regime: the decision to advise on")
    add_unseen(predict.add_argument)
    predict.add_argument("--outcomes", action="store_true", help="also add the expected outcome under each arm")
    predict.add_argument("--explain", action="store_true", help="also add the parts that sum to each effect")
    predict.add_argument("--level", type=float, default=LEVEL, help=f"of the intervals (default: {LEVEL})")
    predict.add_argument(
        "--budget", type=float, default=1.0, help="treat at most this share of patients like the fit's"
    )
    predict.add_argument("--capacity", type=count, help="treat at most so many of these rows: those who gain most")

    compare = command("compare", "score several methods on held-out rows")
    add_model(compare)
    compare.add_argument("--methods", nargs="+", help=METHODS_HELP)
    compare.add_argument("--repeats", type=count, default=1, help="of the split into five folds (default: 1)")
    compare.add_argument("--out", metavar="FILE", help="save the table; .md and .tex are for a manuscript")
    compare.add_argument("--decisions", metavar="FILE", help="save each row's fold and held-out decisions")

    study = command("simulate", "run the paper's simulation study, or any methods on your own designs")
    study.add_argument(
        "designs", nargs="*", metavar="DESIGN", help="1 to 6 (default: all), or FILE.py:NAME of a Scenario or a Design"
    )
    study.add_argument("--cases", nargs="+", help="from I, II, III, IV and auto (default: I to IV)")
    study.add_argument("--methods", nargs="+", help=METHODS_HELP)
    study.add_argument(
        "--n", type=sizes, default=500, help="patients in each sample, or a list such as 500,1000 (default: 500)"
    )
    study.add_argument("--n-test", type=count, default=2000, help="new patients for scoring (default: 2000)")
    study.add_argument("--replicates", type=count, default=1000, help="(default: 1000)")
    study.add_argument("--seed", type=count, default=0)
    study.add_argument("--jobs", type=count, default=-1, help="workers (default: every core)")
    study.add_argument("--checkpoint", metavar="FILE", help="keep finished replicates here, and resume from it")
    study.add_argument("--out", metavar="FILE", help="save a table; .md and .tex are for a manuscript")
    study.add_argument(
        "--table", choices=("scores", "differences", "table"), help="the one to save (default: the first printed)"
    )
    study.add_argument("--measure", help="the one to plot, such as regret, rmse or curves")
    add_output(study)

    shown = command("demo", "analyse a simulated trial and the paper's birth-weight study")
    shown.add_argument(
        "--out", metavar="FOLDER", default="itrstat-demo", help="for the plots and reports (default: itrstat-demo)"
    )
    shown.add_argument("--data", metavar="FILE", help="the birth-weight file (default: the one in statsmodels)")
    return parser
