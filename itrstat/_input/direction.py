"""Doubt which way is better, where the names and labels of the outcome say that more of it is a harm."""

import re
from collections.abc import Mapping

import pandas as pd

from itrstat._base.errors import DataWarning, Note
from itrstat._base.types import Array
from itrstat._input.labels import Labels
from itrstat._input.table import NO_AND_YES, Column

# Each is matched at the start of a word.
HARMS = (
    r"\w*deaths?|died?\b|dies\b|dead\b|deceased|dth|mort(al\w*|e)?\b|fatal|kill|expired|relaps|recur|progression|"
    r"progressed|metasta|stroke|infarct|mi\b|mace\b|bleed|h(a)?emorrhag|thrombo(sis|embol)|embol|infect|sepsis|"
    r"adverse|s?aes?\b|toxic|complication|fail|(re)?hospitali[sz]|readmi|exacerbat|seizure|fractur|falls\b|"
    r"disab|dependent\b|delirium|suicid|overdos|harm|injur|pain|nausea|vomit|depress|anxiety"
)
HARM = re.compile(rf"\b(?:{HARMS})")
RECOVERY = re.compile(r"\b(?:recover|discharg|remission|remitted|cured?\b|heal(ed|ing)\b|resolution|resolved|extubat)")
REVERSED = re.compile(
    rf"\b(?:no|not|non|without|never|un) ?(?:\w+ )?(?:{HARMS})|free\b|\b(?:alive|surviv|relie[fv]|reduc|decreas|improv|"
    r"avoid|avert|prevent|absen|control|resol|recover|remission|respon)"
)
TIME_TO = re.compile(r"\b(?:t|time|times|date|age|days?|weeks?|months?|years?)\b")
CODE_OF_ONE = re.compile(r"\b1\s*[=:]\s*([^\W\d][\w ]*)")  # as in "vital status (0 = alive, 1 = dead)"
NEGATED = re.compile(r"""(?i)^(?:I?\()?[\d ]*-|!|\bnot\b|=\s*['"]?(?:0|no|false)\b""")  # as in -pain, cured == 0
NO, YES = ({*words, code} for words, code in zip(zip(*NO_AND_YES, strict=True), "01", strict=True))
SAY_WHICH_WAY = "If less is better, pass maximize=False; if more is, pass maximize=True."


def plain_words(text: str) -> str:
    """From a name such as day30Death or died_at_1y."""
    return " ".join(re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).lower()))


def is_named(pattern: re.Pattern[str], *texts: str) -> bool:
    return any(pattern.search(plain_words(text)) for text in texts)


def is_harm(*texts: str) -> bool:
    return is_named(HARM, *texts) and not is_named(REVERSED, *texts)


def words_for_more(name: str, labels: Labels) -> list[str]:
    """What says what a larger value of a column means."""
    label = labels.of(name)
    if (code := CODE_OF_ONE.search(label)) is None:
        return [name, label]
    meaning = code[1].split()[0].lower()
    return [name, label[: code.start()]] if meaning in YES else [] if meaning in NO else [code[1]]


def rises_with_harm(name: str, column: Column, y: Array, labels: Labels) -> bool | None:
    """Whether the outcome is larger where one of its columns shows a harm. None if nothing names one."""
    if NEGATED.search(name):  # R names a computed column by its expression
        return None
    words = words_for_more(name, labels)
    if isinstance(column, pd.Categorical):
        top = str(pd.Series(y).groupby(column, observed=True).mean().idxmax())
        if top.strip().lower() not in YES:
            is_highest = column.ordered and top == str(column.remove_unused_categories().categories[-1])
            return True if is_harm(top) or (is_highest and is_harm(*words) and not is_named(REVERSED, top)) else None
        return True if is_harm(*words) else None
    is_time = is_named(TIME_TO, *words) and ((column > column.min()) & (column < column.max())).any()
    if is_time or not is_harm(*words):
        return None
    return bool((column - column.mean()) @ (y - y.mean()) > 0)


def harm_notes(sources: Mapping[str, Column], y: Array, labels: Labels, remedy: str) -> list[Note]:
    """For an outcome that is maximised. `sources` are the columns that it is made from, on the same rows."""
    found = {name: rises_with_harm(name, column, y, labels) for name, column in sources.items()}
    named = [name for name, rises in found.items() if rises]
    if not named or False in found.values():
        return []
    message = (
        f"The outcome {labels.of(named[0])!r} seems to be a harm, but a larger outcome is taken to be better, so the "
        f"advice favours the arm with more of it. {remedy}"
    )
    return [Note(DataWarning, message)]


def event_notes(event: str, maximize: bool | None, labels: Labels) -> list[Note]:
    """A censored outcome is the time free of the event, so it is better larger if the event is a harm."""
    words = [event, *(label for label in (labels.given.get(event), labels.found.get(event)) if label)]
    if maximize is None and is_named(RECOVERY, *words) and not (is_named(HARM, *words) or NEGATED.search(event)):
        message = (
            f"The event {event!r} seems to be a good one, but a longer time without it is taken to be better. "
            "If sooner is better, pass maximize=False; if not, pass maximize=True."
        )
        return [Note(DataWarning, message)]
    if maximize is not None and not maximize and is_harm(*words) and not re.search(r"[=<>]", event):
        message = (
            f"The outcome is the time free of the event {event!r}, which seems to be a harm, so maximize=False "
            "favours the arm in which it comes sooner. Leave out maximize=False."
        )
        return [Note(DataWarning, message)]
    return []
