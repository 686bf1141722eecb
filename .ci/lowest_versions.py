"""Prints the lowest version that pyproject.toml allows of each dependency, as pip's constraints."""

import re
import tomllib
from pathlib import Path

text = (Path(__file__).parent.parent / "pyproject.toml").read_text(encoding="utf-8")
project = tomllib.loads(text)["project"]
for requirement in (*project["dependencies"], *project["optional-dependencies"]["cluster"]):
    name, version = re.findall(r"^([\w-]+)(?:\[.*\])?>=([\d.]+)", requirement)[0]
    print(f"{name}=={version}")
