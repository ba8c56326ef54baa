"""The canonical fields of an inspection record, by the kind of value that each holds."""

UNIT_FIELDS = ("part_number", "serial_number", "feature_group")
TEXT_FIELDS = (
    "form_id",
    "form_version",
    *UNIT_FIELDS,
    "feature_id",
    "feature_type",
    "method",
    "material",
    "inspector",
)
DATE_FIELDS = ("inspected_at", "updated_at", "post_hone_at")
CODES = {
    "status": ("complete", "abandoned"),
    "stage": ("initial", "post_hone"),
    "result": ("pass", "report", "reject"),
}
NUMBER_FIELDS = ("flaw_size",)
COUNT_FIELDS = ("features_required", "features_inspected", "features_rejected", "features_reported")
LIST_FIELDS = ("inspected_features", "rejected_features", "reported_features")
# Both take the codes of result.
RESULT_FIELDS = ("result", "post_hone_result")
CANONICAL_FIELDS = (
    *(*TEXT_FIELDS, *DATE_FIELDS, *CODES, "post_hone_result"),
    *(*NUMBER_FIELDS, *COUNT_FIELDS, *LIST_FIELDS),
)

# A record can show a rejection only through one of these.
REJECTION_FIELDS = ("result", "rejected_features", "features_rejected")


def fold(text: str) -> str:
    """The form in which names, codes and identifiers are compared."""
    return " ".join(text.split()).lower()
