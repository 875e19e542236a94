"""Print the lowest version that pyproject.toml allows of each dependency, as pip's constraints."""

import tomllib
from pathlib import Path

from packaging.requirements import Requirement

PYPROJECT = Path(__file__).parents[1] / "pyproject.toml"

project = tomllib.loads(PYPROJECT.read_text(encoding="utf-8"))["project"]
declared = list(project["dependencies"])
for extra, lines in project["optional-dependencies"].items():
    if extra not in ("dev", "docs"):
        declared += lines
for requirement in map(Requirement, declared):
    for bound in requirement.specifier:
        if bound.operator == ">=":
            print(f"{requirement.name}=={bound.version}")
