"""Warnings and errors as single lines that speak of flags, and output that cannot crash."""

import io
import os
import re
import shlex
import sys
import warnings
from collections.abc import Callable

from mfmodel._output.report.grid import as_words
from mfmodel._tools.cli.arguments import UsageError

# Exit statuses. A shell reports a command that a signal ended as 128 plus the signal's number.
_FAILED = 1
_MISUSED = 2
_INTERRUPTED = 130
_PIPE_CLOSED = 141

_QUOTED = r"""(?:'[^']*'|"[^"]*")"""
_LITERAL = rf"(?:{_QUOTED}|-?\d+(?:\.\d+)?(?:e[-+]\d+)?|True|False)"
_LIST_OF_LITERALS = rf"\[{_LITERAL}(?:, {_LITERAL})*\]"
# The Python arguments that have flags. Some are ordinary words too, so those count only before "="
# or when they open a message such as "table must be ...".
_ALWAYS_A_NAME = r"(?:n_factors|max_factors|max_bytes|max_cells|na_values|header_rows|maxlags)\b"
_NAME_BEFORE_EQUALS = (
    r"(?:entity|time|value|table|decimal|dayfirst|encoding|frequency|cov_type)(?==)"
)
_NAME_BEFORE_MUST = r"^(?:table|decimal|encoding|frequency)(?= must)"
# Quoted text is matched first and kept, as it is the user's own.
_ARGUMENT = re.compile(
    rf"(?<!\w){_QUOTED}"
    rf"|(?<![\w-])(?P<name>{_ALWAYS_A_NAME}|{_NAME_BEFORE_EQUALS}|{_NAME_BEFORE_MUST})"
    rf"(?:=(?P<values>{_LITERAL}|{_LIST_OF_LITERALS})?)?"
)
# Advice that suits Python, and what takes its place on the command line.
_PHRASES = {
    "replace it with NaN in endog": "name it with --na-values",
    " to read_panel": "",
    ", and pass other values through context=": "",
    "A FRED file needs read_fred.": "A FRED file needs its row 'transform'.",
    "Raise maxiter, or use": "Use",
}


def run_in_terminal(command: Callable[[], None]) -> int:
    """Run ``command``, report what the user can mend, and return the exit status."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", UserWarning)
            warnings.showwarning = lambda message, *_, **__: tell("warning", str(message))
            try:
                command()
            finally:
                _flush_output()
    except BrokenPipeError:
        return _PIPE_CLOSED
    except KeyboardInterrupt:
        return _INTERRUPTED
    except UsageError as error:
        tell("error", str(error))
        return _MISUSED
    except (ValueError, TypeError, ImportError, OSError, MemoryError) as error:
        tell("error", _cause(error))
        return _FAILED
    return 0


def tell(kind: str, message: str) -> None:
    """Write one line to standard error, which leaves standard output to the summary."""
    if sys.stderr is None:
        return
    try:
        print(f"mfmodel: {kind}: {as_words(with_flags(message))}", file=sys.stderr, flush=True)
    except BrokenPipeError:  # That nobody reads the warnings is no reason to drop the results.
        _discard(sys.stderr.fileno())


def with_flags(message: str) -> str:
    """Respell ``na_values=['n.a.']`` as ``--na-values=n.a.``, and so on."""
    for phrase, replacement in _PHRASES.items():
        message = message.replace(phrase, replacement)
    return _ARGUMENT.sub(_as_flag, message)


def _as_flag(match: re.Match[str]) -> str:
    """Return the flags for a match of ``_ARGUMENT``, one for each value; quoted text is kept."""
    if match["name"] is None:
        return match[0]
    name = match["name"].replace("_", "-")
    if match["values"] == "False":
        return f"--no-{name}"
    if match["values"] in (None, "True"):
        return f"--{name}"
    values = re.findall(_LITERAL, match["values"])
    words = [value[1:-1] if value[0] in "'\"" else value for value in values]
    # A lone point or comma would pass for the sentence's own.
    shown = [f"'{word}'" if word in (".", ",") else shlex.quote(word) for word in words]
    return " ".join(f"--{name}={word}" for word in shown)


def _cause(error: Exception) -> str:
    """Return the error as a sentence for the terminal."""
    if isinstance(error, MemoryError):
        return "There is not enough memory for this panel. Use fewer series or periods."
    if isinstance(error, OSError) and error.strerror:
        return error.strerror + (f": {str(error.filename)!r}." if error.filename else ".")
    return str(error)


def _flush_output() -> None:
    """Flush standard output now, so that a closed pipe or a full disk is reported."""
    if sys.stdout is None:
        return
    try:
        sys.stdout.flush()
    except OSError:
        _discard(sys.stdout.fileno())
        raise


def _discard(descriptor: int) -> None:
    """Point a broken stream at the null device, since Python flushes it again on exit."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)
