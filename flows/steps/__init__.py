"""Implements each flow's steps as plain functions, which run without Prefect."""
