"""Run the vignettes and the guide, and write what they print and draw back into them: python vignettes/render.py

A page's code blocks run in order, in one process, which the guide's pages share.
A `text` block straight after one holds its output.
The R page needs the R package installed, and RETICULATE_PYTHON set to this Python.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
import textwrap
from collections.abc import Mapping, Sequence
from pathlib import Path

HERE = Path(__file__).parent
GUIDE = [
    HERE.parent / "docs" / "guide" / f"{name}.md"
    for name in ("does-it-work", "for-whom", "is-a-rule-worth-it", "how-many-patients", "does-it-hold-elsewhere")
]
SESSIONS = [GUIDE, *([page] for page in sorted(HERE.glob("*.md")))]
BLOCK = re.compile(r"(```(python|r)\n(.*?)```\n)(\n```text\n.*?```\n)?", re.DOTALL)
MARK = "--end of block--"


def execute(
    pages: Sequence[Path], folder: Path, language: str, environment: Mapping[str, str] = os.environ
) -> list[str]:
    """Run some pages' blocks of one language in `folder`, and return what each printed."""
    blocks = [match[3] for page in pages for match in BLOCK.finditer(page.read_text()) if match[2] == language]
    script = folder / f"page.{language[:2]}"
    script.write_text(
        "".join(block + (f'cat("{MARK}\\n")\n' if language == "r" else f'print("{MARK}")\n') for block in blocks)
    )
    (folder / "images").mkdir(exist_ok=True)
    command = ["Rscript" if language == "r" else sys.executable, str(script)]
    done = subprocess.run(command, cwd=folder, env={**environment, "MPLBACKEND": "Agg"}, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"{pages[0].name} failed:\n{done.stderr}")
    return done.stdout.split(f"{MARK}\n")[:-1]


def language_of(page: Path) -> str:
    return "r" if "```r\n" in page.read_text() else "python"


def wrapped(line: str) -> str:
    """Long sentences are folded. A table's rows, which have runs of spaces, are not."""
    return line if "  " in line.lstrip() or len(line) <= 100 else textwrap.fill(line, 100, subsequent_indent="  ")


def render(pages: Sequence[Path]) -> None:
    with tempfile.TemporaryDirectory() as folder:
        outputs = iter(execute(pages, Path(folder), language_of(pages[0])))
        shutil.copytree(Path(folder) / "images", pages[0].parent / "images", dirs_exist_ok=True)

    def with_output(match: re.Match[str]) -> str:
        printed = "\n".join(wrapped(line.rstrip()) for line in next(outputs).rstrip().splitlines())
        return match[1] + (f"\n```text\n{printed}\n```\n" if printed else "")

    for page in pages:
        page.write_text(BLOCK.sub(with_output, page.read_text()))


if __name__ == "__main__":
    named = {Path(name).resolve() for name in sys.argv[1:]}
    for session in SESSIONS:
        if not named or named & {page.resolve() for page in session}:
            render(session)
