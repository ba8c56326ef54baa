# Deployments for a Prefect work pool. Copy this file next to your study.toml, and from that
# folder run `prefect deploy --all`. docs/guides/nightly.md has the steps.
name: ndescope

deployments:
  - name: nightly
    description: Reads what has changed, and writes the report and its evidence.
    entrypoint: ndescope.flows.descope_flow
    parameters:
      study: study.toml
      out: out
      full: false
      fail_on: []
      time_limit: 6h
    schedules:
      - cron: "0 3 * * *"
        timezone: UTC
    work_pool:
      name: ndescope
  - name: nightly-verify
    description: Checks that nothing in the output folder was altered, and recomputes its last run.
    entrypoint: ndescope.flows.nightly.verification.verify_flow
    parameters:
      out: out
    schedules:
      - cron: "0 5 * * 0"
        timezone: UTC
    work_pool:
      name: ndescope
