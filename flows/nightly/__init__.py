"""Runs a study unattended under Prefect, and sends alerts about it.

- `serve` schedules it and its `verification`, and keeps its `job_settings` on the server.
- After each run, `alerts` finds what has changed, and `announce` sends that through
  `notifications` to the `addresses`. `sent_marks` records what each address was sent.
- `watchdog` and the server's `automations` notice a run that fails or hangs, and `retries` repeats
  it. `last_seal` notices an output folder that was replaced, emptied or rolled back.
"""

from .. import prefect_setup  # noqa: F401  (Its settings must be made before Prefect is imported.)
