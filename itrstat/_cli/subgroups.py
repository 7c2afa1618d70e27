"""The flags of the subgroup analysis and the report, which a fit and a validation share."""

from argparse import Namespace

from itrstat import Fit, Validation, inference
from itrstat._api.result import Result
from itrstat._base.errors import InputError


def check_subgroup_flags(arguments: Namespace) -> None:
    if arguments.subgroup_scale and arguments.subgroups is None:
        raise InputError("--subgroup-scale is for the subgroup analysis. Add --subgroups.")
    if arguments.prespecified is not None and not (arguments.report and arguments.subgroups):
        raise InputError("--prespecified is what a report says of your subgroups. Add --report and --subgroups COLUMN.")


def subgroup_results(found: Fit | Validation, arguments: Namespace) -> dict[str, Result]:
    if arguments.subgroups is None:
        return {}
    scale = arguments.subgroup_scale or "difference"
    return {"subgroups": inference.subgroups(found, by=arguments.subgroups or None, scale=scale)}


def write_report(found: Fit | Validation, arguments: Namespace) -> None:
    if arguments.report:
        prespecified = False if arguments.prespecified is None else arguments.prespecified or True
        found.report(arguments.report, subgroups=arguments.subgroups or None, prespecified=prespecified)
