"""The command that plans a trial."""

from argparse import Namespace
from typing import Any

import itrstat
from itrstat._base.display import percent, wrap
from itrstat._base.errors import InputError
from itrstat._base.options import DEFAULTS, FigureKeywords
from itrstat._cli.arguments import in_flags, numbers
from itrstat._cli.outputs import check_outputs, print_json, save_figure
from itrstat._cli.reading import options_of, read_study
from itrstat._cli.studies import files_in, loader, read_design, save_table

OF_THE_RUN = ("n", "chance", "allocation", "dropout", "replicates", "seed", "checkpoint")


def plan(arguments: Namespace) -> None:
    is_pilot = arguments.formula is not None or arguments.treatment is not None
    if is_pilot and None in (arguments.file, arguments.formula, arguments.treatment):
        raise InputError("A pilot needs its file, --formula and --treatment. Give all three.")
    sources = [] if arguments.file is None else [arguments.file]
    check_outputs(arguments, *(sources if is_pilot else files_in(sources)))
    given = {name: value for name, value in vars(arguments).items() if value is not None}
    figures = {name: given[name] for name in FigureKeywords.__annotations__ if name in given}
    if is_pilot:
        data, options = read_study(arguments)
        source = itrstat.fit(arguments.formula, data, treatment=arguments.treatment, **options)
        figures = {name: value for name, value in figures.items() if name not in DEFAULTS}
    else:
        source, figures = read_scenario(arguments), {name: as_figure(name, one) for name, one in figures.items()}
    run = {name: given[name] for name in OF_THE_RUN if name in given}
    found = itrstat.plan(source, n_jobs=arguments.jobs, **run, **figures)
    further = {} if arguments.power is None else {"validation_size": found.validation_size(arguments.power)}
    if arguments.json:
        print_json({name: getattr(found, name) for name in ("table", "size", "advice", "notes")} | further)
    else:
        whose = "the pilot's rule" if is_pilot else f"the rule from {found.table['n'].max():,} patients"
        print(in_flags(str(found)), *size_sentences(further, arguments.power, whose), sep="\n")
    if arguments.out:
        save_table(found.table, arguments.out)
    if arguments.plot:
        save_figure(found.plot(), arguments.plot)


def read_scenario(arguments: Namespace) -> Any:
    """None, for a plan from figures."""
    if stray := [name for name in options_of(arguments) if name not in (*FigureKeywords.__annotations__, "seed")]:
        raise InputError(f"The option {stray[0]} is for a pilot. Give its file, --formula and --treatment too.")
    if arguments.file is None:
        return None
    if ".py:" not in arguments.file.lower():
        raise InputError(f"For a pilot in {arguments.file}, add --formula and --treatment. A scenario is FILE.py:NAME.")
    return read_design(arguments.file, loader())


def as_figure(name: str, given: Any) -> Any:
    """A flag that names a column in a pilot is a number here."""
    if name in ("outcome", "target") or not isinstance(given, str | dict):
        return given
    try:
        return numbers(str(given))
    except ValueError:
        raise InputError(f"Without a pilot, --{name} takes a number, or numbers between commas.") from None


def size_sentences(found: dict[str, float], power: float, whose: str) -> list[str]:
    """Where no size is enough, a warning has said why."""
    size = found.get("validation_size", float("inf"))
    if size == float("inf"):
        return []
    return [wrap(f"A new trial of {size:,} patients has a power of {percent(power)} to confirm {whose}.")]
