"""Whatever the magnitudes, a valid case ends, and its POF is a probability that never falls."""

import numpy as np
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from ndescope.risk.fracture.inputs.checks import errors_in
from ndescope.schemas.fracture.case import Case
from support.fracture_cases import LOGIT_POD, NASGRO_3, analyse, changed, lognormal, normal, poisson


def magnitudes(low, high):
    return st.integers(low, high).map(lambda power: 10.0**power)


def quantities(low, high):
    numbers = magnitudes(low, high)
    return numbers | numbers.map(lambda x: normal(x, x)) | numbers.map(lambda x: lognormal(x, 3.0))


@settings(max_examples=30)
@given(
    geometry=st.sampled_from(
        [
            {"kind": "through_plate"},
            {"kind": "surface_plate", "width": normal(0.1, 0.1)},
            {"kind": "surface_tube", "outer_diameter": normal(2.0, 2.0)},
            {"kind": "corner_hole", "hole_diameter": normal(0.01, 0.01), "width": 0.05},
        ]
    ),
    wall=quantities(-3, 0),
    law=st.sampled_from([{}, {"threshold": 5.0}, NASGRO_3]),
    material=st.fixed_dictionaries({"C": quantities(-20, 0), "toughness": quantities(-1, 9)}),
    flaws=st.fixed_dictionaries(
        {"size": quantities(-9, -4), "count": st.sampled_from([1, poisson(3.0)])}
    ),
    load=st.fixed_dictionaries(
        {
            "static_bending": st.sampled_from([0.0, -1e3, 1e8]),
            "alternating_bending": quantities(-3, 9),
            "cycles": quantities(0, 9),
        }
    ),
    on_find=st.sampled_from(["scrap", "repair"]),
)
def test_pof_is_a_rising_probability(geometry, wall, law, material, flaws, load, on_find):
    tables = changed(
        case={"aleatory": 512},
        geometry=geometry | {"thickness": wall},
        material=law | material,
        flaws=flaws,
        loads=[load],
        inspection={"pod": LOGIT_POD, "on_find": on_find, "interval": 2},
    )
    assume(not errors_in(Case.model_validate(tables)))
    pof = np.array(analyse(tables).pof[0.5])
    assert np.all(np.diff([0, *pof, 1]) >= -1e-12)
