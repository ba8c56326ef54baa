"""The main job: from a study file to a kept run and its report."""
