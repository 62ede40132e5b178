from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from prepcal.calibrate.runs.netcdf import as_netcdf, read_netcdf

RELEASES = Path(__file__).parents[2] / "release"


def assert_read_as_xarray_reads(file):
    ours = read_netcdf(file)
    with xr.open_datatree(file, engine="h5netcdf") as theirs:
        xr.testing.assert_identical(ours, theirs)
        for one, other in zip(ours.subtree, theirs.subtree, strict=True):
            assert (one.path, list(one.data_vars)) == (other.path, list(other.data_vars))
            assert {name: each.dtype for name, each in one.variables.items()} == {
                name: each.dtype for name, each in other.variables.items()
            }


def awkward_tree():
    coords = {"draw": np.arange(3), "place": ["Nyanza", "Zambézia"], "headline": ("place", np.int8([1, 0]))}
    outcome = (("draw", "place"), np.float32([[1, np.nan]] * 3), {"unit": "", "present": np.array([2010.0, 2030.0])})
    table = {"is_limit": ("row", [True, False]), "note": ("row", ["", "a b"])}
    nodes = {
        "outcomes/z": xr.Dataset({"z": outcome, "a": ("place", [1, 2])}, coords, {"order": 0}),
        "outcomes/a": xr.Dataset({"total": 3.0}),
        "official": xr.Dataset(table, {"row": [0, 1]}),
        "no_draws": xr.Dataset(
            {"value": (("draw", "target"), np.empty((0, 0)))}, {"draw": [], "target": np.array([], str)}
        ),
    }
    return xr.DataTree.from_dict(nodes)


def test_what_we_write_is_read_as_xarray_reads_it(tmp_path):
    (tmp_path / "draws.nc").write_bytes(as_netcdf(awkward_tree()))
    assert_read_as_xarray_reads(tmp_path / "draws.nc")
    xr.testing.assert_identical(read_netcdf(tmp_path / "draws.nc"), awkward_tree())


@pytest.mark.parametrize("release", ["587d67a", "f8ff6de"])
def test_a_releases_draws_are_read_as_xarray_reads_them(release):
    assert_read_as_xarray_reads(RELEASES / release / "stored" / "nuts" / "posterior.nc")


def test_draws_that_xarray_has_packed_are_unpacked(tmp_path):
    tree = xr.DataTree.from_dict({"posterior": xr.Dataset({"rate": ("draw", [0.25, np.nan])})})
    packing = {"dtype": "int16", "scale_factor": 0.25, "_FillValue": -1}
    tree.to_netcdf(tmp_path / "draws.nc", engine="h5netcdf", encoding={"/posterior": {"rate": packing}})
    xr.testing.assert_identical(read_netcdf(tmp_path / "draws.nc"), tree)
