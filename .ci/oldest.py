"""Print pip constraints that hold each dependency at the oldest version allowed."""

import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text())["project"]
extras = project["optional-dependencies"]
for requirement in project["dependencies"] + extras["plot"] + extras["word"] + extras["test"]:
    if ">=" in requirement:
        print(requirement.replace(">=", "=="))
# Later releases deprecate what the old matplotlib calls, and the tests allow no warning.
print("pyparsing<3.2")
