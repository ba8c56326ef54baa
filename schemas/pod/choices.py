"""The named methods of a POD analysis. This needs no pydantic, so `--help` can list them."""

from typing import Literal

Link = Literal["logit", "probit", "cloglog", "loglog"]
HitMissBound = Literal["nasa", "mil-hdbk-1823a", "profile"]
SignalBound = Literal["nasa", "mil-hdbk-1823a", "tolerance"]
NoiseModel = Literal["lognormal", "normal"]
