"""Plan the size of a trial, by simulating many."""

import os
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, Unpack

import pandas as pd

from itrstat._api.fit import Fit, analysis_of
from itrstat._api.rule import Rule
from itrstat._base.arguments import as_count, as_number
from itrstat._base.display import Printable, in_a_row, percent
from itrstat._base.errors import EstimationError, InputError, ItrstatWarning, Note, listing
from itrstat._base.markup import with_error
from itrstat._base.options import POWER, FigureKeywords
from itrstat._inference.any_rule.validation_size import own_shares
from itrstat._input.allocation import read_allocation, read_dropout
from itrstat._numerics.parallel import Workers
from itrstat._planning.chances import Graded, Rules, crossing, row_of, size_for_learned_rule, size_sentence
from itrstat._planning.figures import from_figures
from itrstat._planning.trials import Trials, from_pilot
from itrstat._report.cautions import doubts_of, overlap_of
from itrstat._report.plots.studies import PLAN_WORDS, plan_figure
from itrstat.simulate._cells import read_sizes, read_sources
from itrstat.simulate._run import N_TEST, run_study
from itrstat.simulate._scenario import Scenario, Source

SIZES = (500, 1000, 2000, 5000)
LEGEND = (
    'The columns are the probability that the rule is graded "shown"; its expected regret; its share of the gain that '
    "the best rule has over the best single arm; the probability that it is worse than that arm; and the power of the "
    "test of variation. Monte Carlo errors are in brackets."
)


class Plan(Printable):
    """What trials of each size would find, as `itrstat.plan` returns it.

    Attributes
    ----------
    table : DataFrame
        A row for each size ``n``. Each figure has its Monte Carlo error, as ``*_mcse``.

        - ``shown``: the probability that the rule is graded ``"shown"``.
        - ``regret``: how much worse the mean outcome is to be expected, net of any cost, than under the best rule.
        - ``gain_share``: the rule's expected gain over the best single arm, as a share of the best rule's. It is
          negative if the rule loses on average, and NaN if one arm is best for every patient.
        - ``worse``: the probability that the rule is truly worse than the best single arm, whatever its grade.
        - ``varies``: the power of the test of variation, at the 5% level.
        - ``failed``: how many trials could not be analysed. They show nothing, and leave everyone with the control.
    size : float
        The number of patients with whom ``shown`` reaches the plan's ``chance``, interpolated between the sizes and
        rounded up to two digits. It is infinite if none of the sizes is enough.
    advice : str
        That, in a sentence.
    notes : tuple of str
        The sentence, what the columns are, and what was assumed.

    Examples
    --------
    >>> import itrstat
    >>> plan = itrstat.plan(outcome="number", sd=1, effect=0, variation=1, covariates=2, n=[400], replicates=4)
    >>> plan.size, plan.table["shown"].tolist()
    (400.0, [1.0])
    """

    def __init__(
        self,
        table: pd.DataFrame,
        replicates: int,
        chance: float,
        assumed: Sequence[str],
        rules: Mapping[int, Rules],
        pilot: tuple[Fit, dict[str, Any]] | None,
    ) -> None:
        self.table, self.title = table, f"What {replicates:,} simulated trials of each size found"
        self.size = crossing(table["n"].to_numpy(), table["shown"].to_numpy(), replicates, chance)
        self.advice = size_sentence(table, replicates, chance)
        self.notes = (self.advice, LEGEND, *assumed)
        self._chance, self._rules, self._pilot = chance, rules, pilot

    def validation_size(self, power: float = POWER, *, n: int | None = None) -> float:
        """Return the size of a new trial that would confirm a rule against every single arm.

        From a pilot, the rule is the pilot's own, as in `Fit.validation_size`. Otherwise it is the rule that a trial of
        the plan's largest size would learn, and the power is averaged over the rules of the simulated trials. The new
        trial has the plan's allocation and dropout.

        Parameters
        ----------
        power : float
            The probability that the new trial rightly grades the rule ``"shown"``.
        n : int, optional
            One of the plan's sizes, for the rule that a trial of that size would learn.

        Returns
        -------
        int
            Or infinity, with a warning, if the probability that the rule is better at all is below ``power``.

        Examples
        --------
        >>> import itrstat
        >>> plan = itrstat.plan(outcome="number", sd=1, effect=0, variation=0.5, covariates=2, n=[2000], replicates=4)
        >>> 400 < plan.validation_size(power=0.8) < 520
        True
        """
        if n is None and self._pilot is not None:
            return self._pilot[0].validation_size(power, **self._pilot[1])
        return size_for_learned_rule(self._rules, power, n)

    def plot(self) -> Any:
        """Draw each figure against the size, with its 95% Monte Carlo interval, and return the matplotlib figure.

        Examples
        --------
        >>> import itrstat
        >>> plan = itrstat.plan(outcome="number", sd=1, effect=0, variation=1, covariates=2, n=[100, 200], replicates=4)
        >>> plan.plot().axes[0].get_xlabel()
        'Patients'
        """
        from itrstat._report.plots.canvas import draw

        return draw(plan_figure(self.table, self._chance))[0].figure

    def _shown(self) -> pd.DataFrame:
        table = self.table
        cells = {name: list(map(with_error, table[name], table[f"{name}_mcse"])) for name in PLAN_WORDS}
        return table[["n"]].assign(**cells, **({"failed": table["failed"]} if table["failed"].any() else {}))


def rules_of(plan: Plan) -> Mapping[int, Rules]:
    """What lies behind its `validation_size`, for the front ends."""
    return plan._rules  # noqa: SLF001


def plan(
    source: Scenario | Fit | Any = None,
    n: int | Sequence[int] = SIZES,
    *,
    chance: float = POWER,
    allocation: Sequence[float] | Mapping[Any, float] | None = None,
    dropout: float = 0.0,
    replicates: int = 200,
    seed: int = 0,
    n_jobs: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
    **figures: Unpack[FigureKeywords],
) -> Plan:
    """Find how many patients a trial needs to show that a rule pays, by simulating trials of each size.

    Parameters
    ----------
    source : Scenario or Fit, optional
        A `simulate.Scenario`, or a function of ``rng`` that returns one. Or the fit to a pilot: each simulated trial
        then has its own truth from the pilot's posterior, draws its patients from the pilot's rows, randomises them,
        and is analysed with the pilot's options. Without a source, give the figures below.
    n : int or sequence of int
        The sizes to try, each counting the patients of all the arms.
    chance : float
        The probability of the grade ``"shown"`` that the size is to reach.
    allocation : sequence or mapping, optional
        The ratio of the arms, the control first or under their labels, as in ``[1, 2]``. The default is the pilot's,
        or equal arms. A scenario has its own.
    dropout : float
        The share of patients who are lost at random, beyond any that the pilot's analysis kept. For a censored time,
        it is the probability of being lost by the horizon. A scenario has its own.
    replicates : int
        The trials of each size.
    seed, n_jobs, checkpoint, progress
        As for `simulate.run`.

    Other Parameters
    ----------------
    outcome : {"number", "binary", "time", "count", "ordinal"}
        Its type. Each has one figure that it needs, which describes the control arm.
    sd : float
        Of a number: its standard deviation.
    risk : float
        Of a binary outcome or a time: the probability of the event, by the horizon.
    competing, target, horizon
        Of a time: the risk of a competing event; and ``target="mean"`` with the ``horizon``, if the effect is on the
        restricted mean time and not on the risk.
    rate, dispersion : float
        Of a count: its mean; and the negative binomial's alpha, in the variance ``mean + alpha * mean**2`` among
        patients alike. The default of 0 is Poisson's.
    probabilities, utilities : sequence of float
        Of ordered levels, from the lowest: the share of patients at each, and what each is worth (by default its rank).
    effect : float or sequence of float
        The average effect, as treatment less control: ``-0.05`` lowers a risk by five percentage points. A sequence
        has one for each of several treatments.
    ratio : float or sequence of float
        In place of ``effect``: the odds, hazard or rate ratio, or the common odds ratio for a higher level.
    variation : float or sequence of float
        The standard deviation of the effect between patients, in the units of ``effect``, beyond the variation that a
        constant ratio brings.
    c_statistic, r_squared : float
        How well the covariates predict the outcome: the first for an event, and the second for the other types. The
        default is not at all.
    covariates, modifiers : int
        How many covariates the rule may use (10), and how many of them each effect depends on (1).
    cost : float or sequence of float
        The benefit that a treatment must exceed, in the units of ``effect``.
    maximize : bool
        As for `fit`. By default an event is bad, and a higher number or level is good.

    Returns
    -------
    Plan

    References
    ----------
    O'Hagan, Stevens and Campbell (2005). Assurance in clinical trial design. Pharmaceutical Statistics 4, 187-201.

    Examples
    --------
    >>> import itrstat
    >>> plan = itrstat.plan(
    ...     outcome="binary", risk=0.3, c_statistic=0.75, effect=-0.05, variation=0.02, n=[500], replicates=4
    ... )
    >>> plan.advice[:26]
    'No size up to 500 patients'
    """
    return run_plan(source, n, chance, allocation, dropout, replicates, seed, n_jobs, checkpoint, progress, figures)


def run_plan(
    source: Any,
    n: Any,
    chance: Any,
    allocation: Any,
    dropout: Any,
    replicates: Any,
    seed: Any,
    workers: int | Workers | None,
    checkpoint: str | os.PathLike[str] | None,
    progress: bool | None,
    figures: Mapping[str, Any],
) -> Plan:
    sizes, chance = sorted(read_sizes(n)), as_number(chance, "chance", above=0, below=1)
    replicates, dropout = as_count(replicates, "replicates", least=2), read_dropout(dropout)
    figures = {name: value for name, value in figures.items() if value is not None}
    trials, assumed = read_source(source, figures, allocation, dropout, replicates, as_count(seed, "seed"))
    method = {"plan": Graded({"method": trials.method})}
    finished = run_study([trials], method, sizes, replicates, N_TEST, seed, workers, checkpoint, progress)
    by_size = {cell.n: records for cell, records in finished.results}
    table = pd.DataFrame([row_of(size, records) for size, records in by_size.items()])
    if errors := Counter(record["error"] for records in by_size.values() for record in records if record["error"]):
        commonest = errors.most_common(1)[0][0]
        failures = f"{errors.total():,} trials could not be analysed. The commonest error was: {commonest}"
        if errors.total() == replicates * len(sizes):
            raise EstimationError(f"All {failures}")
        Note(ItrstatWarning, failures).warn()
        assumed.append(failures)
    if table["gain_share"].isna().any():
        assumed.append("One arm is best for every patient, so no rule can gain, and the share is undefined.")
    rules = {size: Rules.of(by_size[size]) for size in table["n"][table["failed"] < replicates].tolist()}
    pilot = (source, {"allocation": allocation, "dropout": dropout}) if isinstance(source, Fit) else None
    return Plan(table, replicates, chance, [*assumed, *finished.remarks], rules, pilot)


def read_source(
    source: Any, figures: Mapping[str, Any], allocation: Any, dropout: float, replicates: int, seed: int
) -> tuple[Source, list[str]]:
    """And what it assumes, in words."""
    if source is None:
        trials, assumed = from_figures(figures, allocation, dropout)
        return trials, [*assumed, design_in_words(trials)]
    if figures:
        raise InputError(
            f"A plan from a scenario or a pilot takes no {listing(figures)}. Figures are for a plan without either, "
            "and the options of a fit belong to the scenario or the pilot's fit."
        )
    if isinstance(source, Rule):
        if not isinstance(source, Fit):
            raise InputError("A loaded rule holds no patients to plan from. Fit the pilot again.")
        analysis = analysis_of(source)
        shares = read_allocation(allocation, analysis.arms, own_shares(analysis))
        trials = from_pilot(analysis, replicates, seed, shares, dropout)
        return trials, [*pilot_in_words(source), design_in_words(trials)]
    if not (isinstance(source, Scenario | Source) or callable(source)):
        kind = type(source).__name__
        raise InputError(f"A plan starts from a Scenario, a pilot's fit of one decision or figures, and not a {kind}.")
    if allocation is not None or dropout:
        raise InputError("A scenario draws its own arms and losses. Put the allocation and the dropout in its draw.")
    return read_sources([(None, source)], None)[0], []


def pilot_in_words(pilot: Fit) -> list[str]:
    analysis = analysis_of(pilot)
    lines = [
        f"Each trial has its own truth, drawn from the posterior of the pilot of {pilot.nobs:,} patients. So the "
        "probabilities allow for what the pilot leaves in doubt, and need not approach 1 at any size."
    ]
    if left_out := analysis.prepared.left_out.rows:
        lines.append(f"The pilot left out {percent(left_out)} of its rows as incomplete. Allow for that in dropout=.")
    if overlap_of(analysis).is_limited or doubts_of(analysis.notes):
        lines.append("The pilot's overlap or its data are in doubt, and so is this plan. Read the pilot's summary.")
    return lines


def design_in_words(trials: Trials) -> str:
    shares = [f"{percent(share)} to {trials.prepared.arms.words(arm)}" for arm, share in enumerate(trials.shares)]
    losses = f", and lose {percent(trials.dropout)} at random" if trials.dropout else ""
    return f"The trials randomise {in_a_row(shares)}{losses}."
