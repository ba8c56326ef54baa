"""The main job on Prefect: the flow, what it tells the server, and its schedule."""
