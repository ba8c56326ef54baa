"""Lists of feature ids."""

import polars as pl

from ndescope.ingest._values._verdict import TEXT, Fault, as_frame, verdict


def parse_id_lists(text: pl.Series) -> pl.DataFrame:
    """`value` is the list of ids, as written."""
    ids = TEXT.str.replace(r"(?i)^(none|n/a|-)$", "").str.extract_all(r"[^,;\s]+")
    ranged = Fault(TEXT.str.contains(r"\d-\w*\d"), "holds a range.", "List each id.")
    return verdict(as_frame(text).with_columns(value=ids), [ranged])
