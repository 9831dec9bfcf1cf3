"""Imports point one way, and only at what the project declares."""

import ast
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
SOURCE = ROOT / "src" / "spatialcausal"
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
REQUIRED = PROJECT["dependencies"]
EXTRAS = PROJECT["optional-dependencies"]
FOUNDATIONS = {"inference", "inputs", "gaussian", "families", "latent"}
QUESTIONS = {"border", "regression", "confounding"}
MAY_IMPORT = {
    "gaussian": set(),
    "inputs": set(),
    "families": set(),
    "latent": {"gaussian", "families"},
    "inference": {"gaussian", "inputs", "families", "latent"},
    **dict.fromkeys([*QUESTIONS, "simulate"], FOUNDATIONS),
    "saved": QUESTIONS | FOUNDATIONS,
    "report": {"saved"} | QUESTIONS | FOUNDATIONS,
    "cli": {"report"} | QUESTIONS | FOUNDATIONS,
}


def imported(*files):
    """Dotted names, including those imported inside functions."""
    names = set()
    for node in (node for file in files for node in ast.walk(ast.parse(file.read_text()))):
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "A relative import would hide its direction."
            names |= {f"{node.module}.{alias.name}" for alias in node.names}
    return names


def packages(names):
    return {name.split(".")[1] for name in names if name.startswith("spatialcausal.")} & set(MAY_IMPORT)


def libraries(names):
    return {name.split(".")[0] for name in names} - set(sys.stdlib_module_names) - {"spatialcausal"}


def names_in(requirements):
    return {re.match(r"[\w-]+", line)[0].replace("-", "_") for line in requirements}


def test_every_package_has_a_rule():
    assert {file.parent.name for file in SOURCE.glob("*/__init__.py")} == set(MAY_IMPORT)


@pytest.mark.parametrize("package", sorted(MAY_IMPORT))
def test_imports_point_one_way(package):
    assert packages(imported(*(SOURCE / package).rglob("*.py"))) - {package} <= MAY_IMPORT[package]


def test_the_shared_modules_know_no_question():
    assert packages(imported(*SOURCE.glob("[a-z]*.py"))) <= {"inputs"}


def test_the_numerics_know_neither_pymc_nor_geopandas():
    assert libraries(imported(*(SOURCE / "gaussian").rglob("*.py"))) <= {"numpy", "scipy", "numba", "llvmlite"}


def test_the_textbook_models_share_no_code_with_the_package():
    assert not [name for name in imported(*ROOT.glob("models/*.py")) if name.startswith("spatialcausal")]


def test_only_declared_libraries_are_imported():
    assert libraries(imported(*SOURCE.rglob("*.py"))) <= names_in(REQUIRED + EXTRAS["formats"])


def test_the_extra_s_libraries_are_imported_only_when_a_file_needs_them():
    at_the_top = re.compile(rf"^(import|from) ({'|'.join(names_in(EXTRAS['formats']))})\b", re.MULTILINE)
    assert not [file for file in SOURCE.rglob("*.py") if at_the_top.search(file.read_text())]


def test_every_dependency_has_a_floor_and_those_whose_internals_we_use_a_ceiling():
    ranges = [line.split(";")[0] for line in REQUIRED + EXTRAS["formats"] + EXTRAS["dask"]]
    assert not [line for line in ranges if ">=" not in line]
    assert not [line for line in ranges if line.startswith(("pymc", "pytensor", "nutpie")) and "<" not in line]


def test_help_loads_no_numerical_library():
    command = [sys.executable, "-X", "importtime", "-m", "spatialcausal", "border", "--help"]
    loaded = set(re.findall(r"\| +(\w+)", subprocess.run(command, capture_output=True, text=True, check=True).stderr))
    assert "typer" in loaded and not loaded & {"pymc", "numpy", "pandas"}
