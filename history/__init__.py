"""The output folder, in the order in which a run meets it.

`workspace` locks the folder, `kept_runs` reads its runs, and `memory` carries their vanished
rejections forward. `evidence_files` makes what an auditor reads, and `publish` keeps the new run.
`diff`, `explain`, `export` and `integrity` serve the commands that look at kept runs.
"""
