"""An editable install hides what a wheel would leave out."""

import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[1]
SOURCE = ROOT / "src"
SETUP = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]


def directory(package):
    return SOURCE.joinpath(*package.split(".")[1:])


def test_every_package_is_listed():
    assert set(map(directory, SETUP["packages"])) == {module.parent for module in SOURCE.rglob("*.py")}


def test_every_data_file_is_listed():
    listed = {
        path
        for package, patterns in SETUP["package-data"].items()
        for pattern in patterns
        for path in directory(package).glob(pattern)
    }
    data = {path for path in SOURCE.rglob("[!.]*") if path.is_file() and not path.suffix.startswith(".py")}
    assert listed == {path for path in data if "__pycache__" not in path.parts and ".egg-info" not in str(path)}
