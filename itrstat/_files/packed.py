"""Unpack compressed files, but never past a limit."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from itrstat._base.errors import InputError, listing

MOST_BYTES, ALWAYS_ALLOWED, MOST_RATIO = 2 * 2**30, 100 * 2**20, 200
STREAMS: dict[bytes, Callable[[Any], Any]] = {b"\x1f\x8b": gzip.open, b"\xfd7zXZ": lzma.open}
SUFFIXES = (".gz", ".bz2", ".xz")


def check_size(unpacked: float, packed: int, path: str) -> None:
    if unpacked > (limit := min(MOST_BYTES, max(ALWAYS_ALLOWED, MOST_RATIO * packed))):
        raise InputError(
            f"{path} unpacks to more than {limit / 2**20:,.0f} MB. The limit is {MOST_RATIO} times a file's size or "
            f"{ALWAYS_ALLOWED // 2**20} MB, whichever is more, and {MOST_BYTES // 2**30} GB. "
            "If you trust it, unpack it first."
        )


def unpacked(content: bytes, name: str, path: str) -> tuple[bytes, str]:
    """The content without its layer of compression, if it has one, and the name that it then has."""
    if content.startswith(b"PK\x03\x04"):
        return unzipped(content, name, path)
    opener = (
        bz2.open
        if re.match(rb"BZh\d1AY&SY", content)
        else next((o for mark, o in STREAMS.items() if content.startswith(mark)), None)
    )
    if opener is None:
        return content, name
    out = io.BytesIO()
    with opener(io.BytesIO(content)) as stream:
        while block := stream.read(2**24):
            check_size(out.tell() + out.write(block), len(content), path)
    return out.getvalue(), Path(name).stem if name.lower().endswith(SUFFIXES) else name


def unzipped(content: bytes, name: str, path: str) -> tuple[bytes, str]:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        check_size(sum(member.file_size for member in archive.infolist()), len(content), path)  # no read passes these
        if "[Content_Types].xml" in archive.namelist():
            return content, f"{name}.xlsx"
        members = [member for member in archive.namelist() if not re.search(r"/$|(^|/)(\.|__MACOSX)", member)]
        if len(members) != 1:
            raise InputError(
                f"{path} holds {len(members)} files: {listing(members)}. Unpack it, and name the one to read."
            )
        with archive.open(members[0]) as member:
            inner = member.read(archive.getinfo(members[0]).file_size)
    if inner.startswith(b"PK\x03\x04") and not members[0].lower().endswith((".xlsx", ".xlsm")):
        raise InputError(f"{path} holds another archive. Unpack it first.")
    return unpacked(inner, members[0], path)
