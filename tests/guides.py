"""Runs a guide's code in the working folder, for the tests and for `make bench`."""

import contextlib
import io
import re
import shlex
import shutil

from click.testing import CliRunner

from fastsemucb_cli.main import main
from worlds import EXAMPLES

GUIDES = sorted((EXAMPLES.parent / "docs" / "guides").glob("*.md"))
_BLOCK = re.compile(r"```(sh|python)\n(.*?)```(\n\n```text\n.*?```)?", re.DOTALL)


def figures(page):
    """The files that the guide's code writes, and that it shows."""
    return re.findall(r"\]\(figures/(.*?)\)", page.read_text("utf-8"))


def with_fresh_output(page):
    """The guide, with each block of text replaced by what the code above it prints."""
    shutil.copytree(EXAMPLES, "examples")
    scope = {}

    def run(block):
        kind, code, shown = block.groups()
        if kind == "sh":
            result = CliRunner().invoke(main, shlex.split(code)[1:], catch_exceptions=False)
            assert result.exit_code == 0, result.output
            printed = result.stdout
        else:
            with contextlib.redirect_stdout(io.StringIO()) as stream:
                exec(code, scope)
            printed = stream.getvalue()
        return f"```{kind}\n{code}```" + f"\n\n```text\n{printed}```" * bool(shown)

    return _BLOCK.sub(run, page.read_text("utf-8"))
