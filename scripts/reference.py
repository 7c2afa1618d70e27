"""A Sphinx extension: a page for every public name in Python, R and the shell. A missing docstring is a warning."""

import argparse
import inspect
import os
import re
import shutil
import subprocess
import textwrap
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from typing import Any

from sphinx.util.logging import getLogger

from itrstat._cli.parser import build_parser

ROOT = Path(__file__).parents[1]
PAGES = ROOT / "docs" / "generated"
MODULES = ("itrstat", "itrstat.inference", "itrstat.simulate", "itrstat.datasets", "itrstat.r_bridge")


def heading(title: str, mark: str = "=") -> str:
    return f"{title}\n{mark * len(title)}\n\n"


def directive(name: str, lines: str) -> str:
    return f".. {name}\n{textwrap.indent(lines, '   ')}\n\n"


def python_pages(module_name: str) -> Iterator[tuple[str, str]]:
    module = import_module(module_name)
    found = {name: value for name in module.__all__ if not inspect.ismodule(value := getattr(module, name))}
    kinds = {name: kind_of(value) for name, value in found.items()}
    current = directive(f"currentmodule:: {module_name}", "")
    page = heading(module_name) + f"{module.__doc__}\n\n{current}"
    for kind, title in (("function", "Functions"), ("class", "Classes"), ("exception", "Errors and warnings")):
        if names := "\n".join(name for name in found if kinds[name] == kind):
            page += heading(title, "-") + directive("autosummary::", f":nosignatures:\n\n{names}")
    # The kind is in a file's name, as `fit` and `Fit` would be one file on some systems.
    files = {name: f"{module_name}.{name}.{kinds[name]}" for name in found}
    yield module_name, page + directive("toctree::", "\n".join([":hidden:\n", *files.values()]))
    for name, kind in kinds.items():
        members = ":members:\n:inherited-members: object, tuple" if kind == "class" else ""
        undocumented = "\n:undoc-members:" if kind == "class" else ""
        yield files[name], heading(name) + current + directive(f"auto{kind}:: {name}", members + undocumented)


def kind_of(value: Any) -> str:
    if not inspect.isclass(value):
        return "function"
    return "exception" if issubclass(value, BaseException) else "class"


def r_pages() -> Iterator[tuple[str, str]]:
    """From the package's help files, by R's own converter."""
    if not shutil.which("Rscript"):
        if os.environ.get("CI"):
            getLogger(__name__).warning("R is not installed, so its reference is left out")
        yield (
            "r",
            heading("R") + "R was not installed where this manual was built. See ``help(package = 'itrstat')``.\n",
        )
        return
    files = sorted((ROOT / "r_bridge" / "rpkg" / "man").glob("*.Rd"))
    script = "for (file in commandArgs(TRUE)) tools::Rd2HTML(file, dynamic = FALSE)"
    converted = subprocess.run(["Rscript", "-e", script, *files], check=True, capture_output=True, text=True).stdout
    rows = []
    for file, (title, body) in zip(
        files, re.findall(r"<h2[^>]*>(.*?)</h2>(.*?)</body>", converted, re.DOTALL), strict=True
    ):
        body = (
            re.sub(r"(</main>\s*)?</div>\s*$", "", body)
            .replace("<pre>", '<div class="highlight"><pre>')
            .replace("</pre>", "</pre></div>")
        )
        body = re.sub(r"<table[^>]*>", '<table class="docutils">', body)
        yield f"r.{file.stem}", heading(file.stem) + directive("raw:: html", f"\n<p><strong>{title}</strong></p>{body}")
        rows.append(f"* - :doc:`r.{file.stem}`\n  - {re.sub('<.*?>', '', title)}")
    table = directive("list-table::", "\n" + "\n".join(rows))
    yield "r", heading("R") + table + directive("toctree::", ":hidden:\n:glob:\n\nr.*")


def command_page() -> str:
    os.environ["COLUMNS"], parser = "100", build_parser()
    (commands,) = (one for one in parser._actions if isinstance(one, argparse._SubParsersAction))  # noqa: SLF001
    return heading("The command line") + "".join(
        heading(f"itrstat {name}", "-") + directive("code-block:: text", "\n" + command.format_help())
        for name, command in commands.choices.items()
    )


def write_pages(app: Any) -> None:
    shutil.rmtree(PAGES, ignore_errors=True)
    PAGES.mkdir()
    for name, page in (
        *(one for module in MODULES for one in python_pages(module)),
        *r_pages(),
        ("commands", command_page()),
    ):
        (PAGES / f"{name}.rst").write_text(page, encoding="utf-8")


def list_pages(app: Any, page: str, source: list[str]) -> None:
    if page == "docs/reference":
        entries = "".join(f"generated/{name}\n" for name in (*MODULES, "r", "commands"))
        source[0] += f"\n```{{toctree}}\n:maxdepth: 1\n{entries}```\n"


def skip_fields(app: Any, what: str, name: str, value: Any, skip: bool, options: Any) -> bool | None:
    """A class's docstring lists its plain attributes."""
    return None if inspect.isroutine(value) or isinstance(value, property) else True


def check_docstring(app: Any, what: str, name: str, value: Any, options: Any, lines: list[str]) -> None:
    if not any(lines):
        getLogger(__name__).warning(f"{name} has no docstring")


def setup(app: Any) -> None:
    app.connect("builder-inited", write_pages)
    app.connect("source-read", list_pages)
    app.connect("autodoc-skip-member", skip_fields)
    app.connect("autodoc-process-docstring", check_docstring)
