"""Each command and its flags."""

import argparse
from typing import Any

from itrstat._base.options import (
    EFFECT_SCALES,
    LEVEL,
    METHOD_NAMES,
    PLANNED_OUTCOMES,
    POWER,
    SMALL_KINDS,
)
from itrstat._base.version import __version__
from itrstat._cli.arguments import (
    add_decision,
    add_event,
    add_family,
    add_file,
    add_harm,
    add_model,
    add_output,
    add_report,
    add_running,
    add_study,
    add_unseen,
    add_validation_size,
    add_working_models,
    by_arm_or,
    count,
    number_or_text,
    numbers,
    sizes,
    utilities,
)

# Spelled out, because importing the table that they come from would take a second. A test keeps them alike.
COMPETITOR_NAMES = (
    *METHOD_NAMES, "cal", "cal_dr", "q_learning", "causal_forest", "grf", "policytree", "simml", "treat_all",
    "treat_none",
)  # fmt: skip
METHODS_HELP = f"from {', '.join(COMPETITOR_NAMES)}; or FILE.py:NAME or FILE.R:NAME of your own"


class StartStage(argparse.Action):
    def __call__(self, parser: Any, namespace: argparse.Namespace, values: Any, option_string: Any = None) -> None:
        namespace.stages = [*(namespace.stages or []), {"formula": values}]


class SetInStage(argparse.Action):
    def __call__(self, parser: Any, namespace: argparse.Namespace, values: Any, option_string: Any = None) -> None:
        target = namespace.stages[-1] if namespace.stages else vars(namespace)
        target[self.dest] = self.const if self.nargs == 0 else values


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


def add_plan(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the trials").add_argument
    add("--n", type=sizes, help="the sizes to try (default: 500,1000,2000,5000)")
    add("--chance", type=float, help=f'of the grade "shown", which the size is to reach (default: {POWER})')
    add("--allocation", type=by_arm_or(numbers), metavar="1:2", help="the ratio of the arms, the control first")
    add("--dropout", type=float, metavar="SHARE", help="of the patients, who are lost at random")
    add("--replicates", type=count, help="trials of each size (default: 200)")
    add_validation_size(add)
    add_running(add)
    add("--out", metavar="FILE", help="save the table")
    add = parser.add_argument_group(
        "figures, in place of a pilot or a scenario",
        "--effect, --ratio, --variation and --cost take one number, or one for each treatment, as in "
        "--effect=-0.03,-0.05. --target, --horizon, --minimize and --maximize apply too.",
    ).add_argument
    add("--outcome", choices=PLANNED_OUTCOMES)
    add("--sd", type=float, help="of a number, under the control")
    add("--risk", type=float, help="of a binary outcome, or of a time's event by the horizon, under the control")
    add("--rate", type=float, help="the mean count under the control")
    add("--dispersion", type=float, help="of a count: the negative binomial's alpha (default: 0)")
    add("--probabilities", type=numbers, metavar="P,P,...", help="of ordered levels under the control, from the lowest")
    add("--effect", type=numbers, help="the average, as treatment less control: -0.05 lowers a risk by five points")
    add("--ratio", type=numbers, help="in place of that: the odds, hazard or rate ratio")
    add("--variation", type=numbers, help="the effect's standard deviation between patients, beyond a constant ratio's")
    add("--c-statistic", type=float, help="with which the covariates predict an event (default: 0.5)")
    add("--r-squared", type=float, help="with which they predict another outcome (default: 0)")
    add("--covariates", type=count, help="how many the rule may use (default: 10)")
    add("--modifiers", type=count, help="how many of them each effect depends on (default: 1)")
    add_model(parser, is_pilot=True)
    parser.add_argument("--method", choices=METHOD_NAMES)
    # These three take the place of the pilot's flags, and serve both.
    add("--competing", help="the risk of a competing event; or for a pilot, its column")
    add("--utilities", type=utilities, help="WORTH,WORTH,... from the lowest; or for a pilot, LEVEL=WORTH,...")
    add("--cost", type=by_arm_or(number_or_text), help="the benefit that a treatment must exceed")


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="itrstat", description="Who should get a treatment, and how sure that is.", allow_abbrev=False
    )
    parser.add_argument("--version", action="version", version=f"itrstat {__version__}")
    subparsers = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(name: str, purpose: str, **more: Any) -> argparse.ArgumentParser:
        description = purpose.capitalize() + "."
        added = subparsers.add_parser(name, help=purpose, description=description, allow_abbrev=False, **more)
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
    add_validation_size(add)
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
    add_running(study.add_argument)
    study.add_argument("--out", metavar="FILE", help="save a table; .md and .tex are for a manuscript")
    study.add_argument(
        "--table", choices=("scores", "differences", "table"), help="the one to save (default: the first printed)"
    )
    study.add_argument("--measure", help="the one to plot, such as regret, rmse or curves")
    add_output(study)

    add_plan(command("plan", "find how many patients a rule needs", conflict_handler="resolve"))

    shown = command("demo", "analyse a simulated trial and the paper's birth-weight study")
    shown.add_argument(
        "--out", metavar="FOLDER", default="itrstat-demo", help="for the plots and reports (default: itrstat-demo)"
    )
    shown.add_argument("--data", metavar="FILE", help="the birth-weight file (default: the one in statsmodels)")
    return parser
