"""Prints each dependency of the package and its optional extras, pinned to its lowest version."""

import re
import tomllib
from pathlib import Path

if __name__ == "__main__":
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
    extras = (
        project["optional-dependencies"][x]
        for x in ("cluster", "dot", "excel", "networkx", "parquet")
    )
    for line in sum(extras, project["dependencies"]):
        print("{}=={}".format(*re.match(r"([\w-]+)>=([\d.]+)", line).groups()))
