"""The manual's code runs, and its links lead somewhere."""

import re
import shutil
from pathlib import Path

import pytest

import fastsemucb as fs
import guides
from worlds import EXAMPLES

PAGES = [EXAMPLES.parent / "README.md", *sorted((EXAMPLES.parent / "docs").rglob("*.md"))]


@pytest.mark.filterwarnings("error::fastsemucb.ModelWarning")
@pytest.mark.parametrize(
    ("page", "printed"), [("README.md", "[1.  1.5 1.9]"), ("docs/library.md", "influence_low")]
)
def test_the_code_runs(page, printed, capsys):
    shutil.copytree(EXAMPLES, "examples")
    text = (EXAMPLES.parent / page).read_text(encoding="utf-8")
    exec("\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL)), {})
    assert printed in capsys.readouterr().out


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = Path(page.parent, path) if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text("utf-8").lower())
            assert anchor in [re.sub(r"[^\w -]", "", x).replace(" ", "-") for x in headings]


@pytest.mark.parametrize("page", guides.GUIDES, ids=lambda page: page.stem)
def test_a_guide_prints_what_it_shows(page):
    def words(text):
        """Figures differ from one processor to another, and so may the order of near-ties."""
        return set(re.findall(r"[A-Za-z]{2,}", text))

    assert words(guides.with_fresh_output(page)) == words(page.read_text("utf-8"))
    assert all(Path(name).exists() for name in guides.figures(page))


def test_the_reference_has_every_public_name():
    listed = re.findall(
        r"::: fastsemucb\.(\S+)", (PAGES[0].parent / "docs/reference/library.md").read_text()
    )
    modules = {"": fs, "compiled.": fs.compiled, "plots.": fs.plots}
    assert sorted(listed) == sorted(k + name for k, x in modules.items() for name in x.__all__)
