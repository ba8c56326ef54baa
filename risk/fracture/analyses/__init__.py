"""Each question that can be asked of a case, from its inputs to its result and warnings."""
