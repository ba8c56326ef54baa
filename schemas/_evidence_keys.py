"""The study file's tables that shape the evidence, and leave the counts alone."""

from ndescope.schemas._toml import Table


class Similitude(Table):
    """`[similitude]`: fields, beside the part number, whose groups should share one rate."""

    by: tuple[str, ...] = ()


class EvidenceKeys(Table):
    """Top-level tables that `Study` inherits."""

    similitude: Similitude = Similitude()
