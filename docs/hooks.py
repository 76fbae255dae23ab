"""What the built site needs beyond the pages: the README as its home, and the examples."""

import re
from pathlib import Path

from mkdocs.structure.files import File, InclusionLevel

ROOT = Path(__file__).parents[1]


def on_files(files, config):
    readme = (ROOT / "README.md").read_text("utf-8").replace("](docs/", "](")
    files.append(File.generated(config, "index.md", content=readme))
    for path in sorted((ROOT / "examples").glob("*.*")):
        files.append(File.generated(config, f"examples/{path.name}", content=path.read_bytes()))
    for file in files:
        if file.src_uri.startswith("examples/"):
            file.inclusion = InclusionLevel.INCLUDED
    return files


def on_page_markdown(markdown, **_):
    return re.sub(r"\]\(\.\./((\.\./)?examples/)", r"](\1", markdown)
