"""The JSON Schema of a case, which editors use to complete and check its keys."""

import json

import jsonschema
import pytest

from ndescope.schemas.fracture.case import Case
from support.fracture_cases import changed, lognormal

SCHEMA = json.loads(json.dumps(Case.model_json_schema(), allow_nan=False))


@pytest.mark.slow
def test_a_quantity_is_a_number_or_a_distribution_with_uncertain_parameters():
    jsonschema.validate(changed(material={"C": lognormal(lognormal(1e-11, 0.1), 0.4)}), SCHEMA)
    for wrong in ("1e-11", {"distribution": "lognormal", "medium": 1e-11}):
        with pytest.raises(jsonschema.ValidationError):
            jsonschema.validate(changed(material={"C": wrong}), SCHEMA)
