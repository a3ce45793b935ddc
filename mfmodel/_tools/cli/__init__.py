"""The ``mfmodel`` command.

``arguments`` declares the flags, ``data`` reads the file, ``commands`` fits, ``folder`` writes
``--out``, and ``terminal`` words warnings and errors.
"""

from collections.abc import Sequence

from mfmodel._tools.cli.arguments import parse_arguments
from mfmodel._tools.cli.commands import demo, effect, fit
from mfmodel._tools.cli.terminal import run_in_terminal

_COMMANDS = {"fit": fit, "effect": effect, "demo": demo}


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status."""

    def run() -> None:
        arguments = parse_arguments(argv)
        _COMMANDS[arguments.command](arguments)

    return run_in_terminal(run)
