"""Every kind of geometry that a case may name has a solution of its own."""

from typing import get_args

import pytest

from ndescope.risk.fracture.analyses.life import deterministic_life
from ndescope.risk.fracture.geometries import SOLUTIONS
from ndescope.risk.fracture.inputs.variables import replaced
from ndescope.schemas.fracture.case import Geometry
from support.fracture_cases import THROUGH, case_of


def test_each_kind_has_its_own_kernel():
    assert set(SOLUTIONS) == set(get_args(Geometry.model_fields["kind"].annotation))
    assert len({solution.find_factors for solution in SOLUTIONS.values()}) == len(SOLUTIONS)


def test_a_kind_with_no_solution_is_refused_and_not_grown_as_another():
    case = replaced(case_of(THROUGH), ("geometry", "kind"), "lug")
    with pytest.raises(NotImplementedError, match="lug has no stress intensity solution"):
        deterministic_life(case)
