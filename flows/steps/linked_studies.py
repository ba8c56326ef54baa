from .flight_risk import *  # noqa: F403  # FORWARD-MODULE flows/steps/flight_risk.py
