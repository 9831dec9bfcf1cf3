import errno
import gc
import json
import os
import subprocess
import sys
from itertools import count
from pathlib import Path

import arviz as az
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from samples import border_design, fixed_fit, houses, lates

import spatialcausal as sc
from spatialcausal import border
from spatialcausal.files import write_together
from spatialcausal.inference.stack import to_groups


def test_a_new_process_gives_the_same_results_without_pymc(border_fit, tmp_path):
    idata = border_fit[1]
    sc.save(idata, tmp_path / "fit.nc")
    script = (
        "import sys, spatialcausal as sc; fit = sc.load(sys.argv[1]); "
        "print(sc.border.late(fit, sc.border.Average('land', within=90)).values.ravel().tolist()); "
        "assert 'pymc' not in sys.modules"
    )
    printed = subprocess.run(
        [sys.executable, "-c", script, tmp_path / "fit.nc"], capture_output=True, check=True
    ).stdout
    assert json.loads(printed) == pytest.approx(border.late(idata, border.Average("land", within=90)).values.ravel())
    pd.testing.assert_frame_equal(border.summary(sc.load(tmp_path / "fit.nc")), border.summary(idata))
    assert lates(az.from_netcdf(tmp_path / "fit.nc")) == pytest.approx(lates(idata))


@pytest.mark.parametrize(
    "index",
    [
        pd.Index([f"é{i % 50}" for i in range(120)], name="id"),
        pd.MultiIndex.from_product([["a", "b"], pd.date_range("2020", periods=60)], names=["street", "day"]),
    ],
)
def test_results_keep_the_users_index(index, tmp_path):
    sc.save(fixed_fit(border_design(houses().set_index(index))), tmp_path / "fit.nc")
    idata = sc.load(tmp_path / "fit.nc")
    weights = border.unit_weights(idata)
    assert weights.index.tolist() == index.tolist() and weights.index.names == index.names
    assert border.unit_weight_draws(idata)[0, 0].values == pytest.approx(weights["weight"].to_numpy())


def test_files_that_are_not_fits_say_what_they_are(border_fit, tmp_path):
    sc.save(border_fit[1], whole := tmp_path / "whole.nc")
    (tmp_path / "cut.nc").write_bytes(whole.read_bytes()[:50_000])
    (tmp_path / "text.nc").write_text("a,b")
    xr.Dataset({"a": ("b", np.ones(2))}).to_netcdf(tmp_path / "foreign.nc", engine="h5netcdf")
    tree = xr.open_datatree(whole).load()
    tree["constant_data"].attrs["spatialcausal"] = json.dumps({"format": 99})
    tree.to_netcdf(tmp_path / "future.nc", engine="h5netcdf")
    cases = {
        "cut": "truncated",
        "text": "not a netCDF",
        "foreign": "not made by",
        "future": "format 99",
        "none": "no file",
    }
    for name, message in cases.items():
        with pytest.raises(sc.InputError, match=message):
            sc.load(tmp_path / f"{name}.nc")


@pytest.mark.parametrize("failure", [OSError(errno.ENOSPC, "No space left on device"), KeyboardInterrupt()])
def test_a_failure_while_writing_leaves_earlier_results_whole(border_fit, tmp_path, monkeypatch, failure):
    earlier = {name: f"old {name}" for name in ("posterior.nc", "summary.csv", "report.html")}
    for name, content in earlier.items():
        (tmp_path / name).write_text(content)
    calls = []

    def fail_on_the_last_file(descriptor):
        calls.append(descriptor)
        if len(calls) == 3:
            raise failure

    monkeypatch.setattr(os, "fsync", fail_on_the_last_file)
    with pytest.raises(type(failure)):
        sc.report.write(border_fit[1], tmp_path)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == earlier


def test_a_fit_of_another_question_says_which(border_fit, tmp_path):
    sc.save(border_fit[1], tmp_path / "fit.nc")
    for question in ("regression", "confounding"):
        with pytest.raises(sc.InputError, match=f"a border fit, not a {question} fit"):
            getattr(sc, question).summary(sc.load(tmp_path / "fit.nc"))


def test_one_changed_bit_cannot_pass_for_other_numbers(border_fit, tmp_path):
    sc.save(border_fit[1], path := tmp_path / "fit.nc")
    content = bytearray(path.read_bytes())
    content[content.index(houses()["price"].to_numpy().tobytes())] ^= 1
    path.write_bytes(content)
    with pytest.raises(sc.InputError, match="damaged"):
        sc.load(path)


@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
def test_a_download_that_was_never_filled_in_gets_one_message(border_fit, tmp_path):
    sc.save(border_fit[1], path := tmp_path / "fit.nc")
    content = path.read_bytes()
    path.write_bytes(content[:100].ljust(len(content), b"\0"))
    with pytest.raises(sc.InputError, match="damaged"):
        sc.load(path)
    gc.collect()


@pytest.mark.parametrize("group", ["observed_data", "border_effects"])
def test_a_fit_that_was_saved_again_without_a_group_names_it(group, border_fit, tmp_path):
    groups = {name: each for name, each in to_groups(border_fit[1]).items() if name != group}
    xr.DataTree.from_dict(groups).to_netcdf(tmp_path / "fit.nc", engine="h5netcdf")
    with pytest.raises(sc.InputError, match=f"has lost {group}"):
        sc.load(tmp_path / "fit.nc")


def test_a_disk_that_fills_part_way_through_a_file_leaves_the_earlier_fit(border_fit, tmp_path):
    resource = pytest.importorskip("resource")
    (path := tmp_path / "fit.nc").write_text("earlier")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, limits[1]))  # the system itself then refuses to write more
    try:
        with pytest.raises(OSError, match="too large"):
            sc.save(border_fit[1], path)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert [each.read_text() for each in tmp_path.iterdir()] == ["earlier"]


@pytest.mark.parametrize("refused", range(5))
def test_a_refused_rename_puts_the_earlier_files_back(refused, tmp_path, monkeypatch):
    for name in "abc":
        (tmp_path / name).write_text("earlier")
    rename, calls = Path.replace, count()

    def locked(path, target):
        if next(calls) == refused:
            raise PermissionError(errno.EACCES, "The file is open in another program")
        rename(path, target)

    monkeypatch.setattr(Path, "replace", locked)
    with pytest.raises(PermissionError):
        write_together({tmp_path / name: b"new" for name in "abc"})
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == dict.fromkeys("abc", "earlier")
