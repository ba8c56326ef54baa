"""The work of each flow as plain functions, which run without Prefect."""
