"""Manages the output folder and its history of runs. The modules, in the order a run uses them:

`workspace` locks the folder, `kept_runs` reads its runs, and `readings` logs each run's input.
`vanished_rejections` uses `remapping` to find rejections that have disappeared from the sources.
`row_changes` counts added, changed and deleted records. `evidence_files` builds the files for an
auditor, and `publish` saves the new run.
`diff`, `explain`, `export` and `integrity` serve the commands that look at kept runs.
"""
