"""The output folder, in the order in which a run meets it.

`workspace` locks the folder, `kept_runs` reads its runs, and `readings` notes what each night has
read. `vanished_rejections` carries lost rejections forward, with the help of `remapping`, and
`row_changes` counts what came and went. `evidence_files` makes what an auditor reads, and `publish`
keeps the new run.
`diff`, `explain`, `export` and `integrity` serve the commands that look at kept runs.
"""
