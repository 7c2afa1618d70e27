"""The estimand, by the attributes of ICH E9(R1)."""

from collections.abc import Iterable

from itrstat._analysis.analysis import AnyAnalysis
from itrstat._base.display import in_a_row
from itrstat._report.about import comparison, on_endpoint
from itrstat._report.facts import reported_scales
from itrstat._report.outcomes import on_definition, outcomes_of
from itrstat._report.page.parts import sentence
from itrstat._report.trade_off import on_net_benefit
from itrstat._report.wording import Table, Wording

AS_RECORDED = (
    "Each patient was analysed under the treatment recorded for them, with their outcome as recorded, whatever "
    "happened in between."
)


def estimand_table(
    population: str, treatments: str, endpoint: str, intercurrent: str, missing: str, measure: str
) -> Table:
    rows = {
        "Population": population,
        "Treatments": treatments,
        "Endpoint": endpoint,
        "Intercurrent events": f"{AS_RECORDED} {intercurrent}".strip(),
        "Missing data": missing or "No outcome was missing.",
        "Summary measure": measure,
    }
    return Table.of("estimand", "The estimand", ["Attribute", "Definition"], rows.items())


def estimand_of(analysis: AnyAnalysis) -> Table:
    whole, parts = analysis.among_all_arms()[0], outcomes_of(analysis)
    left_out = whole.prepared.left_out
    which = "with complete data" if left_out.rows else "in the data"
    if "weights" in whole.prepared.design:
        which += ", weighted to represent their population"
    missing = [one.study.outcome.incompleteness for one in parts]
    if left_out.outcomes:
        missing.append(f"Patients without the outcome ({left_out.outcomes:.1%}) were excluded.")
    return estimand_table(
        f"The {whole.study.n:,} patients {which}.",
        sentence(comparison(analysis)),
        joined(line for one in parts for line in (sentence(on_endpoint(Wording(one).units)), on_definition(one))),
        joined(one.study.outcome.intercurrent for one in parts),
        joined(missing),
        summary_measure(analysis),
    )


def summary_measure(analysis: AnyAnalysis) -> str:
    words = Wording(analysis)
    if analysis.components:
        measure = on_net_benefit(analysis)
    else:
        ratios = (f"the {name}" for name in reported_scales(analysis).values())
        measure = sentence(in_a_row([f"the difference in the {words.reading.measure}", *ratios]))
    costs = f", net of {words.costs}" if words.costs else ""
    return (
        f"{measure} Effects are marginal, in all patients and within each subgroup. A rule's value is the mean outcome "
        f"if all patients followed it{costs}."
    )


def joined(sentences: Iterable[str]) -> str:
    """Each once."""
    return " ".join(dict.fromkeys(filter(None, sentences)))
