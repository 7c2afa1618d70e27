"""Run a command. Results go to standard output; progress, warnings and errors to standard error."""

import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from itrstat._base.errors import ItrstatError
from itrstat._cli.arguments import in_flags
from itrstat._cli.parser import build_parser


def show_warning(message: Warning | str, *ignored: Any, **also_ignored: Any) -> None:
    name = type(message).__name__
    print(f"itrstat: {name}: {in_flags(str(message))}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    arguments = build_parser().parse_args(argv)
    os.environ.setdefault("MPLBACKEND", "Agg")
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(encoding="utf-8")
    try:
        from itrstat._cli.commands import COMMANDS  # only now, so that --help is quick

        with warnings.catch_warnings():
            warnings.showwarning = show_warning
            COMMANDS[arguments.command](arguments)
            sys.stdout.flush()
    except ItrstatError as error:
        print(f"itrstat: error: {in_flags(str(error))}", file=sys.stderr)
        return 1
    except MemoryError:
        print("itrstat: error: There is not enough memory. Use fewer rows or columns.", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("itrstat: interrupted", file=sys.stderr)
        return 130
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python would try again on leaving
        if isinstance(error, BrokenPipeError):  # as after `| head`
            return 141
        print(
            f"itrstat: error: Cannot write the output: {error.strerror or error}. Make room, or choose another place.",
            file=sys.stderr,
        )
        return 1
    return 0
