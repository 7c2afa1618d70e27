"""Nothing reads a sentence back: with every sentence of the package garbled, it does all that it did."""

import ast
import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import itrstat

SCRIPT = """
import json, re, warnings
import numpy as np, itrstat
from itrstat._from_r.actions import ACTIONS

found, rng = [itrstat.__file__], np.random.default_rng(0)
x, a = rng.normal(size=(400, 3)), rng.integers(0, 3, 400)
for size, arms, method in [(0, 2, "efficient"), (0.35, 2, "flexible"), (2, 2, "efficient"), (0.5, 3, "efficient")]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        y = size * (a % arms > 0) * x[:, 0] + 0.2 * (a % arms) + np.random.default_rng(1).normal(size=400)
        fit = itrstat.fit_arrays(x, a % arms, y, control=0, method=method)
        fit.save("rule.json")
        fit.report("report.html")
        rule, summary = itrstat.load("rule.json"), fit.summary()
        effect = np.asarray(rule.predict(x[:5], interval=True))
    found.append({
        "numbers": [effect.tolist(), rule.recommend(x).tolist(), summary.held_out["estimate"].tolist()],
        "flags": [summary.grade, summary.effect_varies, summary.personalising_helps, summary.direction_determined],
        "counts": [len(summary.verdict), len(summary.about), ACTIONS["count_rows"](rule)],
        "warnings": [warning.category.__name__ for warning in caught],
        "page": re.findall(r"<(\\w+)[^>]*>(?!</)", open("report.html").read()),  # each element that is not empty
    })
print(json.dumps([summary.rule, *found]))
"""


class Garble(ast.NodeTransformer):
    """Gives each text of several words another start, another case, and no colon or semicolon."""

    def visit_keyword(self, node):
        return node if node.arg == "loc" else self.generic_visit(node)  # matplotlib's words for a place

    def visit_Constant(self, node):
        is_sentence = isinstance(node.value, str) and re.search(r"[a-z]{2}:? [a-z]+ [a-z]|^[A-Z][a-z]+:? ", node.value)
        if is_sentence and "\\" not in node.value:
            return ast.Constant("~" + re.sub("[:;]", ",", node.value).swapcase())
        return node


def run(folder, path):
    printed = subprocess.run(
        [sys.executable, "-c", f"import sys; sys.path[:0] = {path}\n{SCRIPT}"],
        cwd=folder,
        capture_output=True,
        text=True,
    )
    assert printed.returncode == 0, printed.stderr
    return json.loads(printed.stdout)


@pytest.mark.slow
def test_rewording_every_sentence_changes_no_behaviour(tmp_path):
    copy = tmp_path / "copy" / "itrstat"
    shutil.copytree(Path(itrstat.__file__).parent, copy, ignore=shutil.ignore_patterns("__pycache__"))
    for module in copy.rglob("*.py"):
        module.write_text(ast.unparse(Garble().visit(ast.parse(module.read_text()))))
    (words, _, *usual), (garbled_words, source, *garbled) = run(tmp_path, []), run(tmp_path, [str(copy.parent)])
    assert Path(source).parent == copy
    assert garbled_words != words
    assert garbled == usual
