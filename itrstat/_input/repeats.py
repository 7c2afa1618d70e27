"""Find patients who have several rows. Each check sets the rows that repeat against those that would by chance."""

import re

import numpy as np
import pandas as pd

from itrstat._base.errors import DataWarning, Note
from itrstat._base.types import Array
from itrstat._input.reader import Reader
from itrstat._input.table import row_list
from itrstat._numerics.threads import stack_blocks
from itrstat._numerics.whitening import row_dots
from itrstat._working.study import Study

LEAST_REPEATS, LEAST_REPEATED_SHARE = 10, 0.02
LEAST_DIFFERING, MOST_DIFFERING = 15, 0.1  # rows that chance would set apart, and the share of them that may be apart
PATIENT_ID = re.compile(r"(?i)id|(pat|patient|pt|p|u?subj|subject|participant|person|record)[_. ]?(id|no|num|number)?")
ONE_ROW_EACH = (
    "Keep one row for each patient and one endpoint. Of start-stop rows, keep the covariates of the first, "
    "and the end and the status of the last."
)


def patient_ids(reader: Reader, keep: Array) -> dict[str, Array]:
    """The table's columns that are named like a patient's ID, as codes for the rows in use."""
    names = [] if reader.index is None else reader.table.names
    found = {}
    for name in (name for name in names if PATIENT_ID.fullmatch(name) and names.count(name) == 1):
        codes = pd.factorize(np.array([*map(str, reader.table.raw(name))], dtype=object)[keep])[0]
        if np.bincount(codes).max() < len(codes) / LEAST_REPEATS:
            found[name] = codes
    return found


def repeat_notes(study: Study, rows: pd.Index, ids: dict[str, Array]) -> list[Note]:
    if study.clusters is not None:
        return start_stop_notes(study)
    random, whitening = np.random.default_rng(0), study.standardised(study.covariates)
    # A number that only rows with the same covariates share.
    mixture = random.random(len(whitening.scale)) / whitening.scale
    patients = stack_blocks(lambda some: row_dots(study.covariates[some] - whitening.centre, mixture), study.n)
    if notes := copy_notes(study, rows, patients, random):
        return notes
    checks = [("every covariate and the arm", patients, study.a)]
    checks += [(f"{name!r} and the arm", codes, study.a) for name, codes in ids.items()]
    checks += [(f"{name!r} and every covariate", codes, patients) for name, codes in ids.items()]
    for what, keys, values in checks:
        if count := count_agreeing(keys, values, random):
            message = (
                f"{count:,} of {study.n:,} rows share {what} with another row, so a patient seems to have several "
                f"rows. Counted as more patients, they make the results biased or too sure. {ONE_ROW_EACH} "
                "For repeated measures, name the patient with cluster=."
            )
            return [Note(DataWarning, message)]
    return []


def repeats(keys: Array) -> int:
    return len(keys) - len(np.unique(keys))


def count_agreeing(keys: Array, values: Array, random: np.random.Generator) -> int:
    """How many rows repeat a key and its value, if rows of one key differ far less often than by chance; else 0."""
    if (of_keys := repeats(keys)) < max(LEAST_REPEATS, LEAST_REPEATED_SHARE * len(keys)):
        return 0
    pairs, values = pd.factorize(keys)[0] * len(keys), pd.factorize(values)[0]
    found, by_chance = repeats(pairs + values), repeats(pairs + random.permutation(values))
    is_clear = of_keys - by_chance >= LEAST_DIFFERING and of_keys - found <= MOST_DIFFERING * (of_keys - by_chance)
    return found if is_clear else 0


def copy_notes(study: Study, rows: pd.Index, patients: Array, random: np.random.Generator) -> list[Note]:
    """Rows that repeat far more than those of discrete data would, whose arms and outcomes are dealt out afresh."""
    y = study.outcome.recorded(study.y)[0]
    results = (y - y.mean()) / y.std() + np.pi * study.a
    if (found := repeats(patients + results)) < max(LEAST_REPEATS, LEAST_REPEATED_SHARE * study.n):
        return []
    by_chance = repeats(patients + random.permutation(results))
    if not (by_chance < 0.1 * found or (by_chance < 0.75 * found and found > 0.85 * repeats(patients))):
        return []
    remedy = (
        "Copies are counted as more patients, which can make noise look like evidence. "
        "If a merge made them, remove them. "
        "Otherwise name the patient with cluster=, or keep one copy and give weights=."
    )
    count = f"{found:,} of {study.n:,} rows repeat another row in every column that is used"
    copies = pd.Series(patients + results).duplicated().to_numpy()
    return [Note(DataWarning, f"{count}, such as {row_list(copies, rows)}. {remedy}", f"{count}. {remedy}")]


def start_stop_notes(study: Study) -> list[Note]:
    """Naming the patient as the cluster does not mend split follow-up, in which no cluster has a second event."""
    if study.outcome.follow_up is None or study.clusters is None:
        return []
    event = study.outcome.follow_up.event
    by_chance = repeats(study.clusters[np.random.default_rng(0).permutation(event)])
    if repeats(study.clusters[event]) or by_chance < LEAST_REPEATS:
        return []
    message = (
        "No cluster has more than one event, so a patient's follow-up seems to be split over several rows. "
        f"Each earlier row is taken as a censored patient, which biases the results. {ONE_ROW_EACH}"
    )
    return [Note(DataWarning, message)]
