"""One bar for a call, which names its stage."""

import io
import re
from contextlib import redirect_stderr
from dataclasses import replace
from functools import partial

import pytest
import tqdm
from fields import HELD, MOVING, lasting

pytestmark = pytest.mark.usefixtures("few_draws")


def shown(call, monkeypatch):
    monkeypatch.setattr(tqdm, "tqdm", partial(tqdm.tqdm, mininterval=0))
    with redirect_stderr(io.StringIO()) as output:
        call()
    return output.getvalue()


def test_a_stack_names_each_stage_and_counts_on(monkeypatch):
    model = replace(MOVING, memory=None, window=1, learn=True)
    call = partial(lasting((7, 8, 12)).gmrf.predict, model, calibrate=True, tile=8, progress=True)
    text = shown(call, monkeypatch)
    stages = ("learning", "kriging", "standard errors", "calibrating")
    assert "sst, fitting" in text and text.count("\n") == 1
    assert all(f"tile 2 of 2, window 1 of 2, {stage}" in text for stage in stages)
    counts = list(map(int, re.findall(r"(\d+) steps \[", text)))
    assert counts == sorted(counts) and len(set(counts)) > 50


def test_slices_on_their_own_are_counted(monkeypatch):
    text = shown(partial(lasting().gmrf.krige, HELD, progress=True), monkeypatch)
    assert "kriging" in text and "3/6" in text and "6/6" in text


def test_a_lazy_call_opens_no_bar(monkeypatch):
    lazy = lasting().chunk(time=2)
    assert not shown(lambda: lazy.gmrf.krige(HELD, progress=True).compute(), monkeypatch)
