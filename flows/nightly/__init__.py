"""A study that runs unattended, under Prefect.

`serve` schedules it. After each run, `alerts` finds what has changed and `announce` sends that,
through the webhook and events of `notifications`. `watchdog` notices a run that fails or hangs.
"""

from .. import prefect_setup  # noqa: F401  (Its settings must be made before Prefect is imported.)
