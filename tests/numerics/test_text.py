"""The loops over a large file's bytes, against Python's own text."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from itrstat._text import count_rows, number_cells, signed_cells, with_cells

COMMA = ord(",")


def cells_of(values):
    return number_cells(np.array(values, dtype=float)).decode().split("\0")[:-1]


def test_numbers_read_back_exactly_and_all_but_a_few_are_as_short_as_repr():
    rng, tens, twos = np.random.default_rng(0), 10.0 ** np.arange(-6, 18), 2.0 ** np.arange(-20, 60)
    edges = np.concatenate([np.nextafter(one, toward) for one in (tens, twos) for toward in (0, one, np.inf)])
    spread = rng.normal(size=50_000) * 10 ** rng.uniform(-5, 12, 50_000)
    values = np.r_[edges, spread, rng.normal(size=5000).round(3), np.arange(-9, 9)].tolist()
    found = cells_of(values)
    assert list(map(float, found)) == values
    assert np.mean([cell == repr(value).removesuffix(".0") for cell, value in zip(found, values, strict=True)]) > 0.995
    assert cells_of([np.nan, -np.inf, 0.1, -250, 1e-7, 0.001]) == ["", "-inf", "0.1", "-250", "1e-07", "0.001"]


@given(st.lists(st.floats(allow_nan=False)))
def test_any_number_reads_back(values):
    assert list(map(float, cells_of(values))) == values


def test_each_line_gets_its_cells():
    assert with_cells(b"a,1\nb,2\n", [b"x\0\0", b'"y\nz"\0w\0'], COMMA) == b'a,1,x,"y\nz"\nb,2,,w\n'
    with pytest.raises(ValueError, match="differ in length"):
        with_cells(b"a\nb\n", [b"x\0"], COMMA)


def test_only_cells_that_start_like_a_formula_are_picked():
    assert signed_cells('=é,-1.5,a-b," @x",+2\n-1+2,2020-01-01,-\n'.encode(), COMMA) == ["=é", "@x", "-1+2"]


@pytest.mark.parametrize(
    ("lines", "rows"),
    [(b'a,b\n"1,5",2\n', 2), (b"a,b\n1\n", -1), (b'a,b\n"1,2\n', -1), (b'a,b\n ,""\n1,2\n', -1)],
    ids=["regular", "short", "open quote", "empty row"],
)
def test_rows_are_counted_only_if_they_are_regular(lines, rows):
    assert count_rows(lines, COMMA) == rows
