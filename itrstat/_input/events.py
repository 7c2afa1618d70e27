"""Which of a column's codes mean the event, and which a competing one."""

import ast
import operator
import re
from collections.abc import Collection, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from itrstat._base.arguments import is_number
from itrstat._base.errors import DataWarning, InputError, Note, listing
from itrstat._base.options import Options
from itrstat._base.types import Array
from itrstat._input.reader import Reader
from itrstat._input.table import NO_AND_YES, row_list, value_codes
from itrstat._input.treatment import as_whole, spelling
from itrstat._numerics.tolerances import EXACT

CENSORED, EVENT, COMPETING = 0.0, 1.0, 2.0  # how a time ends
EVENT_CODES = {word: float(code) for pair in (("0", "1"), *NO_AND_YES) for code, word in enumerate(pair)}
ORDERINGS = {">": operator.gt, ">=": operator.ge, "<": operator.lt, "<=": operator.le}
TEST = re.compile(r"\s*`?(.+?)`?\s*(==|!=|>=|<=|=|>|<|\bnot in\b|\bin\b|\bis not blank\s*$)\s*(.*?)\s*")
# Not "cens", which several well-known studies use for the event.
CENSORING_NAME = re.compile(r"(?i:[\w.$ ]*(cnsr|censor(ed|ing)?|(?<![a-z])alive|survived)([\d_. ][\w.]*|fl(ag)?)?)")
CENSORING_LABEL = re.compile(r"(?i)\b1\W+(censor|alive)")
CENSORED_WORDS = re.compile(r"(?i)[\W\d]*(right.)?(censor|no event|event.free|lost)")
ALIVE_WORDS = re.compile(r"(?i)[\W\d]*(alive|living|surviv)")
EVENT_WORDS = re.compile(r"(?i)[\W\d]*(event|dead|death|died|deceased|failed|failure|relapsed?|recurrence)\W*$")
FEW_BLANKS = 0.05  # of the rows: fewer are more likely lost records than all of the censored


class EventTest(NamedTuple):
    """As in "status == 2". It is matched against a pattern, and never run as code."""

    column: str
    relation: str
    values: list[Any]

    @classmethod
    def of(cls, event: Any, columns: Collection[str] = ()) -> "EventTest | None":
        if not isinstance(event, str) or event in columns or not (found := TEST.fullmatch(in_python(event))):
            return None
        try:
            values = ast.literal_eval(found[3])
        except (ValueError, SyntaxError):  # labels without quotes
            values = [part.strip() for part in found[3].strip("()[]").split(",")]
        return cls(found[1], found[2].strip(), list(values) if isinstance(values, list | tuple | set) else [values])

    def passed_by(self, labels: list[Any], codes: Mapping[Any, Any], role: str) -> list[bool]:
        """For each of the column's labels. Where a file gave them `codes`, either will do."""
        numbers = [codes.get(label, label) for label in labels]
        if self.relation == "is not blank":
            return [True] * len(labels)
        if self.relation in ORDERINGS:
            if len(self.values) != 1 or not all(map(is_number, [*numbers, *self.values])):
                raise InputError(
                    f"In {role}=, {self.relation} needs numbers, and {self.column!r} holds {listing(labels)}."
                )
            return [ORDERINGS[self.relation](number, self.values[0]) for number in numbers]
        forms = [[*pair, *map(spelling, pair)] for pair in zip(labels, numbers, strict=True)]
        named = [{k for k, own in enumerate(forms) if value in own or spelling(value) in own} for value in self.values]
        if not all(named):
            raise InputError(
                f"{role}= names {self.values[named.index(set())]!r}, but {self.column!r} holds {listing(labels)}. "
                "Choose from those."
            )
        is_negated = self.relation in ("!=", "not in")
        return [any(k in own for own in named) != is_negated for k in range(len(labels))]


def in_python(test: str) -> str:
    """A rule from R may hold a test in R's spelling."""
    return re.sub(r" %in% c?", " in ", test)


def event_column(event: Any, columns: Collection[str] = ()) -> Any:
    """The name of the column that `event` tests; or else `event` itself."""
    test = EventTest.of(event, columns)
    return event if test is None else test.column


def read_events(reader: Reader, options: Options) -> Array | None:
    """For each row, CENSORED, EVENT or COMPETING; or NaN where that is missing."""
    if options.event is None:
        if options.horizon is not None or options.target != Options.target or options.competing is not None:
            raise InputError(
                "horizon=, target= and competing= are for censored times. Name the column of events with event=."
            )
        return None
    status = read_flags(reader, options.event, "event")
    if options.competing is not None:
        competing = read_flags(reader, options.competing, "competing")
        if (both := (status == 1) & (competing == 1)).any():
            raise InputError(
                f"Both event= and competing= hold in {row_list(both, reader.index)}, but a patient's follow-up ends in "
                'only one of them. Give each code to just one, as in competing="status not in (0, 1)", and for a '
                "patient who had both, keep the earlier."
            )
        status = status + COMPETING * competing
    test = EventTest.of(options.event, reader.table.names if isinstance(options.event, str) else ())
    if test is not None and test.relation in ("==", "=", "!=", "in", "not in"):
        codes, labels, name = reader.labels(test.column, "event")
        reader.notes += further_code_notes(name, [labels[code] for code in np.unique(codes[status == CENSORED])])
    return status


def further_code_notes(name: str, censored: list[Any]) -> list[Note]:
    """`censored` are the column's codes that are neither the event nor a competing one.

    In a column that marks who was censored, as ADaM's CNSR does, each is a declared reason for censoring.
    """
    message = (
        f"In {name!r}, the codes {listing(sorted(map(as_whole, censored), key=str))} are all taken as censored, which "
        "assumes that those patients could still have the event later. If a code rules the event out, as death from "
        "another cause does, that overstates the risk and can reverse the advice: name it with competing=. If they are "
        "all losses to follow-up, give them one code."
    )
    return [Note(DataWarning, message)] if len(censored) > 1 and not CENSORING_NAME.fullmatch(name) else []


def read_flags(reader: Reader, marks: Any, role: str) -> Array:
    """1 where a column, an array or a test of codes marks the row, 0 where it does not, and NaN where it is missing."""
    test = EventTest.of(marks, reader.table.names if isinstance(marks, str) else ())
    given = marks if test is None else test.column
    has_time = ~reader.lacks_outcome
    codes, labels, name = reader.labels(given, role)
    reader.forbidden.add(name)
    reader.outcomes.add(name)
    values = reader.raw(given, role)[0]
    file_codes = value_codes(values, getattr(values, "name", name))
    labels = [0 if is_number(label) and abs(label) < EXACT else label for label in labels]  # as SAS transport has 0
    if test is not None and test.relation == "is not blank":
        reader.missing[name] = np.zeros(reader.n, dtype=bool)
        return 1.0 * (codes >= 0)
    reader.notes += blank_notes(name, labels, (codes < 0) & has_time, role)
    if test is not None:
        return np.array([*test.passed_by(labels, file_codes, role), np.nan])[codes]
    flags = [EVENT_CODES.get(spelling(file_codes.get(label, label))) for label in labels]
    if None in flags:
        flags = [EVENT_CODES.get(spelling(label)) for label in labels]
    if None in flags:
        raise InputError(unclear_codes(name, labels))
    if role == "event":
        words = reader.event_words or {flag: str(label) for flag, label in zip(flags, labels, strict=True)}
        described = (reader.table.labels or {}).get(name) if isinstance(given, str) else None
        reader.notes += meaning_notes(str(getattr(values, "name", None) or name), str(described), words)
    return np.array([*flags, np.nan])[codes]


def unclear_codes(name: str, labels: list[Any]) -> str:
    message = (
        f"The event column {name!r} holds {listing(sorted(labels, key=str))}, and it is not evident which mean an "
        f'event. Say which, by giving "{name} == CODE" in place of "{name}"; or make it 1 for an event and 0 if not.'
    )
    if len(labels) <= 2:
        return message
    return (
        f'{message} If the codes are competing risks, count them all, as in "{name} in (CODE, CODE)", or name the '
        f'others with competing="{name} == CODE".'
    )


def blank_notes(name: str, labels: list[Any], is_blank: Array, role: str = "event") -> list[Note]:
    """To drop the blanks of a column that marks only events would drop just the censored."""
    if len(labels) != 1 or not is_blank.any():
        return []
    message = (
        f"The event column {name!r} holds only {listing(labels)}, and is blank in {is_blank.sum():,} rows. "
        f'Do the blanks mean censored? If so, fill them with 0, or give {role}="{name} is not blank". '
        "If they are unknown, remove those rows."
    )
    if is_blank.mean() > FEW_BLANKS:
        raise InputError(message)
    return [Note(DataWarning, message)]


def meaning_notes(name: str, described: str, words: Mapping[Any, str]) -> Iterator[Note]:
    """Doubt a flag whose name, description or value labels say that 1 is no event. `words` are for 0 and for 1."""
    remedy = f'Say which code is the event, by giving "{name} == CODE" in place of "{name}".'
    one, zero = words.get(1, ""), words.get(0, "")
    if CENSORED_WORDS.match(one):
        raise InputError(f"In {name!r}, the code that would be taken as the event is labelled {one!r}. {remedy}")
    if ALIVE_WORDS.match(one) or EVENT_WORDS.match(zero):
        yield Note(DataWarning, f"In {name!r}, {one!r} is taken as the event, and {zero!r} as censored. {remedy}")
    elif not EVENT_WORDS.match(one) and (CENSORING_NAME.fullmatch(name) or CENSORING_LABEL.search(described)):
        doubt = f"{name!r} seems to mark who was censored, but its 1 or Yes is taken as the event."
        yield Note(DataWarning, f"{doubt} If that is wrong, the results are too. {remedy}")
