"""Every route still gives the results that were recorded."""

import json

import pytest
from cases import CASES
from fields import assert_close
from references.record import FITTED, PATH, of_case

RECORDED = json.loads(PATH.read_text())


@pytest.mark.filterwarnings("ignore:Cell size varies")
@pytest.mark.parametrize("case", CASES | FITTED)
def test_results_are_those_that_were_recorded(case):
    found = {f"{case}: {name}": numbers for name, numbers in of_case(case).items()}
    assert set(found) == {key for key in RECORDED if key.startswith(f"{case}: ")}
    # Learning magnifies rounding, and a search stops within its tolerance.
    tolerance = 5e-3 if case in FITTED or "learned" in case else 1e-5
    for key, numbers in found.items():
        assert_close(numbers, RECORDED[key], tolerance)
