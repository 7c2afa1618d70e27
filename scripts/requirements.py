"""Print requirements from pyproject.toml: an extra's, or with `lowest`, the dependencies at their lower bounds."""

import sys
import tomllib
from pathlib import Path

PROJECT = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]


def of_extra(name: str) -> list[str]:
    found = []
    for requirement in PROJECT["optional-dependencies"][name]:
        if requirement.startswith("itrstat["):
            found += [inner for extra in requirement[8:-1].split(",") for inner in of_extra(extra)]
        else:
            found.append(requirement)
    return found


if __name__ == "__main__":
    lowest = [requirement.replace(">=", "==") for requirement in PROJECT["dependencies"] if ";" not in requirement]
    print(*(lowest if sys.argv[1] == "lowest" else of_extra(sys.argv[1])))
