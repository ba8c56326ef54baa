"""`ndescope fracture` as plain calls: `analyses` grows cracks, and the others prepare a case."""

from .analyses import fracture_life as fracture_life  # FORWARD
from .analyses import run_fracture as run_fracture  # FORWARD
