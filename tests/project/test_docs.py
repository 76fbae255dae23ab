"""The manual's code runs, and its links lead somewhere."""

import os
import re
import shutil
from pathlib import Path

import pytest

import fastsemucb as fs
import fastsemucb_kernels
import guides
from worlds import EXAMPLES, python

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
def test_a_guide_prints_what_it_shows(page, one_job):
    def content(text):
        """Each line's words, and its figures in order. Processors differ in their rounding."""
        lines = re.sub(r"(?m)^speed.*", "", text).replace(",", "").splitlines()
        number = r"\d+(?:\.\d+)?(?:e[+-]\d+)?"
        return [
            (re.findall(r"[A-Za-z]{2,}", x), [float(y) for y in re.findall(number, x)])
            for x in lines
        ]

    # Rounding may also reorder the rows of a near tie, but each row keeps its own figures.
    shown, fresh = (
        sorted(content(x), key=lambda line: line[0])
        for x in (page.read_text("utf-8"), guides.with_fresh_output(page))
    )
    assert fresh == [(words, pytest.approx(figures, 0.05, 1e-6)) for words, figures in shown]
    assert all(Path(name).exists() for name in guides.figures(page))


def test_the_reference_has_every_public_name():
    listed = re.findall(
        r"::: fastsemucb\.(\S+)", (PAGES[0].parent / "docs/reference/library.md").read_text()
    )
    modules = {"": fs, "compiled.": fs.compiled, "plots.": fs.plots}
    assert sorted(listed) == sorted(k + name for k, x in modules.items() for name in x.__all__)


NEWCOMER = """
import h5py, pytest, fastsemucb as fs
fs.simulate(policy="round-robin", N=5, s=2, T=7, delay=1, out="run.h5")
print(fs.resume("run.h5", 9).rounds.arms[-3:].tolist())
policy = fs.RoundRobin(5, 2)
policy.update(policy.select(), [1, 1], [1] * 5), policy.save("policy.h5")
print(fs.Policy.load("policy.h5").select())
with h5py.File("policy.h5", "r+") as file:
    file["state/first"][()] = 5
with pytest.raises(fs.InputError, match="first is out of range"):
    fs.Policy.load("policy.h5")
"""


def test_a_new_policy_is_one_file_and_one_line():
    page = (EXAMPLES.parent / "docs/development.md").read_text("utf-8")
    package = shutil.copytree(Path(fs.__file__).parent, Path("own/fastsemucb"))
    (package / "policies/round_robin.py").write_text(re.search(r"(?s)```python\n(.*?)```", page)[1])
    names, line = package / "_names.py", re.search(r'`("round-robin".*?)`', page)[1]
    names.write_text(names.read_text().replace("POLICIES = {", f"POLICIES = {{{line},"))
    path = os.pathsep.join(["own", str(Path(fastsemucb_kernels.__file__).parents[1])])
    assert python(NEWCOMER, PYTHONPATH=path).stdout == "[[2, 3], [0, 4], [1, 2]]\n[2 3]\n"


def test_the_manual_is_short():
    """Words are counted as by `wc -w`, without the reference and the guides' output."""
    words = 0
    for page in (page for page in PAGES[1:] if page.parent.name != "reference"):
        text = page.read_text("utf-8")
        words += len(
            (re.sub(r"(?s)```text\n.*?```", "", text) if page in guides.GUIDES else text).split()
        )
    assert words <= 10_000


def test_the_headline_prints_what_the_readme_shows(cli):
    shown = re.search(r"(?s)```text\n(.*?)```", PAGES[0].read_text("utf-8"))[1]
    printed = cli("sim", "--N", 200, "--T", 100_000).stdout
    assert set(shown.splitlines()) <= set(printed.splitlines())
