"""The saved form of a rule. docs/using/saved-rules.md describes the format.

Every released version must stay readable: add a migration to `migrations`, never edit a version's meaning.
"""

import json
import os
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from itrstat._base.atomic import replacing
from itrstat._base.errors import InputError
from itrstat._input.limits import MAX_RULE_BYTES
from itrstat._rule.checksums import checksum
from itrstat._rule.document import SavedArms, SavedRule, from_body
from itrstat._rule.migrations import MIGRATIONS, version_1_checksums

FORMAT, VERSION = "itrstat-rule", 6


class Format(NamedTuple):
    name: str
    version: int
    read: Callable[[dict[str, Any], int], Any]  # from a body, and the version that it was saved in


def rule_from_body(body: dict[str, Any], version: int) -> SavedRule | SavedArms:
    for earlier in range(version, VERSION):
        body = MIGRATIONS[earlier](body)
    return from_body(body)


RULE = Format(FORMAT, VERSION, rule_from_body)


def plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    raise InputError(f"{value!r} cannot be saved. Use numbers or text for treatment labels and levels, and fit again.")


def to_text(body: dict[str, Any], form: Format = RULE) -> str:
    body = json.loads(json.dumps(body, default=plain))
    document = {"format": form.name, "version": form.version, "sha256": checksum(body), "rule": body}
    return json.dumps(document, allow_nan=False)


def write_rule(path: str | os.PathLike[str], body: dict[str, Any], form: Format = RULE) -> None:
    text = to_text(body, form)
    if len(text) > MAX_RULE_BYTES:
        raise InputError(
            f"The rule would take more than the limit of {MAX_RULE_BYTES // 2**20} MB. Use fewer covariates."
        )
    with replacing(path) as temporary:
        temporary.write_text(text + "\n", encoding="utf-8")


def read_rule(path: str | os.PathLike[str], *others: Format) -> Any:
    """A rule, or what one of the `others` holds."""
    name = os.fspath(path)
    try:
        with open(os.path.expanduser(name), "rb") as file:
            content = file.read(MAX_RULE_BYTES + 2)
    except OSError as error:
        raise InputError(f"Cannot read {name}: {error.strerror}. Check the path.") from error
    if len(content) > MAX_RULE_BYTES + 1:
        raise InputError(f"{name} is past the limit of {MAX_RULE_BYTES // 2**20} MB for a saved rule. Check the path.")
    return from_text(content, name, *others)


def from_text(content: str | bytes, name: str, *others: Format) -> Any:
    forms = {form.name: form for form in (RULE, *others)}
    try:
        document = json.loads(content, parse_int=lambda text: -0.0 if text == "-0" else int(text))
        if not isinstance(document, dict) or document.get("format") not in forms:
            raise InputError(f"{name} is not an itrstat rule. Give a file written by save() or `itrstat fit --save`.")
        form, version = forms[document["format"]], document["version"]
        if version > form.version:
            raise InputError(
                f"{name} has format version {version}, newer than this itrstat's {form.version}. Upgrade itrstat."
            )
        body = document["rule"]
        checksums = version_1_checksums(body) if (form, version) == (RULE, 1) else [checksum(body)]
        if version < 1 or document["sha256"] not in checksums:
            raise ValueError("it has changed since it was saved")
        return form.read(body, int(version))
    except InputError:
        raise
    except (
        ValueError,
        KeyError,
        TypeError,
        AttributeError,
        IndexError,
        RecursionError,
        OverflowError,
    ) as error:
        reason = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise InputError(
            f"{name} is damaged or is not a saved rule ({reason}). Restore it, or save it again."
        ) from error
