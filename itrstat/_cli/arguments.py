"""The flags that several commands share, and how their values are read."""

import argparse
import re
from collections.abc import Callable
from typing import Any

from itrstat._base.options import (
    EFFECT_SCALES,
    FAMILIES,
    KERNEL_NAMES,
    MISSING_CHOICES,
    POWER,
    SCALES,
    TARGETS,
    UNSEEN_CHOICES,
    Options,
)

KEYWORDS_IN_MESSAGES = (
    "treated|control|event|horizon|target|propensity|baseline|anchor|bandwidth|method|missing|clip|cluster|weights|"
    "encoding|decimal|sheet|na|scale|eligible|stage|outcome|treatment|confounders|depth|items|cost|strength|"
    "unseen|subgroups|capacity|exchange|competing|family|exposure|utilities|"
    "sd|risk|rate|probabilities|effect|ratio|variation|covariates|modifiers|dropout|r-squared|c-statistic"
)


def in_flags(message: str) -> str:
    """Turn the Python spellings in a message into the command line's."""
    message = message.replace("r_squared=", "r-squared=").replace("c_statistic=", "c-statistic=")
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


def numbers(text: str) -> Any:
    """One, or a list between commas or colons."""
    found = [float(part) for part in re.split("[,:]", text)]
    return found if len(found) > 1 else found[0]


def utilities(text: str) -> Any:
    return by_arm_or(float)(text) if "=" in text else numbers(text)


def add_file(parser: argparse.ArgumentParser, **changes: Any) -> None:
    usual: dict[str, Any] = {
        "metavar": "FILE",
        "help": "delimited text, Excel, Stata, SAS, SPSS, R or Parquet; - for standard input",
    }
    parser.add_argument("file", **usual | changes)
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


def add_model(parser: argparse.ArgumentParser, is_pilot: bool = False) -> None:
    of_plan = {"nargs": "?", "help": "a pilot's data, or FILE.py:NAME of a Scenario; leave it out to give figures"}
    add_file(parser, **of_plan if is_pilot else {})
    add = parser.add_argument_group("a pilot's model" if is_pilot else "the model").add_argument
    add("--formula", required=not is_pilot, help='such as "y ~ age + sex"; the right side is the index')
    add("--treatment", required=not is_pilot, metavar="COLUMN")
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


def add_validation_size(add: Callable[..., Any]) -> None:
    add(
        "--validation-size",
        dest="power",
        nargs="?",
        const=POWER,
        type=float,
        help=f"the size of a new trial that would confirm the rule, with this power (default: {POWER})",
    )


def add_running(add: Callable[..., Any]) -> None:
    add("--jobs", type=count, default=-1, help="workers (default: every core)")
    add("--checkpoint", metavar="FILE", help="keep finished replicates here, and resume from it")


def add_output(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print the result as JSON")
    parser.add_argument("--plot", metavar="IMAGE", help="save the plot, as .png, .pdf or .svg")
