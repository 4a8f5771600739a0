"""Print each dependency of the package and of its tests, pinned to its lower bound."""

import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text())["project"]
extras = project["optional-dependencies"]
for requirement in project["dependencies"] + extras["plot"] + extras["dask"] + extras["test"]:
    if not requirement.startswith(project["name"]):
        name, bound = requirement.split(">=")  # Fails for one without a lower bound.
        print(f"{name}=={bound}")
