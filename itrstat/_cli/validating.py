"""The command that judges a saved rule on a new study."""

from argparse import Namespace

import itrstat
from itrstat._analysis.old_terms import columns_of
from itrstat._api.regime import Regime, learned_regime
from itrstat._api.rule import learned_rule
from itrstat._cli.arguments import in_flags
from itrstat._cli.outputs import check_outputs, print_json
from itrstat._cli.reading import model_columns, names_in, open_patients, options_of, outcome_columns
from itrstat._cli.stages import eligibility_columns
from itrstat._cli.subgroups import check_subgroup_flags, subgroup_results, write_report
from itrstat._input.costs import columns_among
from itrstat._input.treatment import spelling


def validate(arguments: Namespace) -> None:
    check_outputs(arguments, arguments.rule, arguments.file)
    check_subgroup_flags(arguments)
    saved, names = itrstat.load(arguments.rule), list[str]()
    if isinstance(saved, Regime):
        regime = learned_regime(saved)
        rules, treatments = regime.rules, list(saved.stages)
        origins = [regime.origin]
        names += [name for one in regime.decisions for name in columns_of(one.recorded.values())]
        names += [regime.outcome, *(name for one in regime.decisions for name in eligibility_columns(one.eligible))]
        names += [name for one in regime.decisions for name in columns_among(one.costs)]
        names += [name for one in regime.decisions for branch in one.branches for name in branch.when]
    else:
        rules, treatments = [learned_rule(saved)], [arguments.treatment or learned_rule(saved).arms.name]
        origins = [rules[0].origin, *(one.origin for one in rules[0].origin.components)]
    names += [name for one in origins for name in (*columns_of(one.recorded.values()), *filter(None, [one.outcome]))]
    labels = [*treatments, *filter(None, [arguments.cluster])]
    labels += [name for rule in rules for name in rule.encoding.factors]
    labels += [name for one in origins for name, coding in one.codebook.items() if coding.is_factor]
    for rule in rules:
        names += [*rule.encoding.terms.columns, *rule.origin.adjusted, *columns_among(rule.cost_sources)]
        names += filter(None, [arguments.outcome or rule.origin.outcome])
    names += [
        *outcome_columns(arguments, *origins),
        *labels,
        *names_in(arguments.outcome or ""),
        *model_columns(vars(arguments)),
        *(arguments.subgroups or []),
    ]
    names += filter(None, [arguments.outcome, arguments.weights])
    known = [own for rule in rules for own in (rule.arms.every, *rule.encoding.levels.values())]
    has_twins = any(len(set(map(spelling, own))) < len(own) for own in known)  # which differ only in case
    data = open_patients(arguments, names, [rule.encoding for rule in rules], has_twins).typed(names, labels=labels)
    options = options_of(arguments)
    found = itrstat.validate(
        saved, data, outcome=arguments.outcome, treatment=arguments.treatment, unseen=arguments.unseen, **options
    )
    summary, further = found.summary(), subgroup_results(found, arguments)
    write_report(found, arguments)
    if arguments.json:
        print_json({"nobs": found.nobs, **vars(summary), **{name: one.table for name, one in further.items()}})
    else:
        print(in_flags("\n\n".join(map(str, [summary, *further.values()]))))
