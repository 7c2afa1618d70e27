"""The report's own drawing of a plot, read back as XML."""

import re
import subprocess
import sys
from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from itrstat._report.plots.marks import Band, Figure, Intervals, Line, Plot, Text, points, ticks
from itrstat._report.plots.svg import svg_of


def drawn(plot, tag):
    return list(ElementTree.fromstring(svg_of(Figure.of(plot))).iter(f"{{http://www.w3.org/2000/svg}}{tag}"))


def test_a_point_stands_where_the_labels_of_both_axes_say():
    plot = Plot([points([20, 0], [-0.5, 1])], xlim=(-3, 41), ylim=(-1.1, 1.2))
    labels = [(span.text, float(span.get("x")), float(span.get("y"))) for span in drawn(plot, "tspan")]
    at = {text: (x, y) for text, x, y in labels}
    first, second = ((float(circle.get("cx")), float(circle.get("cy"))) for circle in drawn(plot, "circle"))
    assert [first[0], second[0]] == pytest.approx([at["20"][0], at["0"][0]], abs=0.02)
    assert [first[1], second[1]] == pytest.approx([at["\N{MINUS SIGN}0.5"][1], at["1.0"][1]], abs=5)
    assert second[1] < first[1]


@given(st.floats(-1e9, 1e9), st.floats(1e-6, 1e3), st.integers(-12, 12))
def test_ticks_lie_in_the_view_and_their_labels_are_their_values(middle, share, power):
    width = share * (abs(middle) + 1) * 10.0**power
    low, high = middle * 10.0**power - width, middle * 10.0**power + width
    found = ticks(low, high)
    assert 2 <= len(found) <= 7
    for value, text in found.items():
        assert low - 1e-6 * width <= value <= high + 1e-6 * width
        assert float(text.replace(",", "").replace("\N{MINUS SIGN}", "-")) == pytest.approx(value, abs=0.1 * width)


def test_any_name_stays_text():
    name = '</text><script>"&\x00\x1b'
    plot = Plot([Line([0, 1], [0, 1], label=name), Text(0, 0, name)], name, name, name, yticks={0: name})
    assert not drawn(plot, "script")
    assert sum(span.text.startswith("</text><script>") for span in drawn(plot, "tspan")) == 6


@pytest.mark.parametrize("values", [[1, 1, 1], [0, 0, 0], [1, np.nan, 2], [-np.inf, 1, np.inf], [np.nan] * 3])
def test_values_that_tie_or_are_not_finite_still_give_a_picture(values):
    marks = [Line(values, values, marker="o"), Band([0, 1, 2], 0, values), Intervals([0], [0], values[:1], True)]
    assert not re.search(r"nan|inf", svg_of(Figure.of(Plot(marks))))


@pytest.mark.slow
def test_a_report_does_not_load_matplotlib(tmp_path):
    script = f"""
import sys, itrstat
itrstat.fit_arrays(*itrstat.simulate.design(6).sample(300)).simplify("tree").report({str(tmp_path / "r.html")!r})
assert "matplotlib" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True)
    assert "data:image/svg+xml" in (tmp_path / "r.html").read_text()
