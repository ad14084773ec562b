"""The slice of a stack that a figure shows."""

from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from fields import HELD, MOVING, assert_close, draw, lasting, stack

import xgmrf
from xgmrf import Auto

pytestmark = pytest.mark.usefixtures("few_draws")


@pytest.fixture(autouse=True)
def closed():
    yield
    plt.close("all")


DEPTHS = xr.DataArray([0.5, 10.0], dims="depth", attrs={"units": "m"})
COLUMN = stack(2).expand_dims(depth=2).assign_coords(depth=DEPTHS)


@pytest.mark.parametrize(
    ("da", "chosen", "title"),
    [
        (COLUMN, {"isel": {"time": 1}, "sel": {"depth": 10}}, "2001-01-02, depth 10 m"),
        (COLUMN[0, 0], {}, "2001-01-01, depth 0.5 m"),
        (draw().assign_coords(time=np.datetime64("2001-03-04T05:30")), {}, "2001-03-04 05:30"),
        (
            draw().expand_dims(time=xr.date_range("2001-02-30", periods=1, calendar="360_day")),
            {},
            "2001-02-30",
        ),
        (draw().expand_dims(member=2), {"isel": {"member": 1}}, "member 1"),
        (draw(), {}, ""),
    ],
)
def test_a_figure_names_its_slice(da, chosen, title):
    assert da.gmrf.plot(HELD, **chosen).get_suptitle() == title


@pytest.mark.parametrize("verb", ["plot_draws", "plot_diagnostics"])
def test_the_other_figures_do_too(verb):
    assert getattr(stack(2).gmrf, verb)(HELD, isel={"time": 1}).get_suptitle() == "2001-01-02"


@pytest.mark.parametrize("model", [Auto(), replace(MOVING, window=1)], ids=["auto", "windows"])
def test_the_standard_errors_are_those_of_predict(model):
    record = lasting((9, 10, 13))[::-1].copy()
    record[4, :7] = np.nan
    bands = xr.concat([stack(9, shape=(10, 13))[::-1], record], "band")
    figure = bands.gmrf.plot(model, isel={"time": 4, "band": 1}, calibrate=True)
    expected = record.gmrf.predict(model, calibrate=True).sst_standard_error[4]
    assert_close(figure.axes[2].collections[0].get_array(), expected, 1e-9)


def test_an_empty_slice_is_said_to_be():
    record = lasting((4, 8, 10))
    record[2] = np.nan
    assert "is empty" in record.gmrf.plot(MOVING, isel={"time": 2}).get_suptitle()
    for verb in ("plot", "plot_draws", "plot_diagnostics"):
        with pytest.raises(xgmrf.DataError, match="the slice at 2001-01-03 is empty"):
            getattr(record.gmrf, verb)(HELD, isel={"time": 2})
    with pytest.raises(xgmrf.DataError, match="this slice is empty"):
        record.gmrf.plot_diagnostics(MOVING, isel={"time": 2})
