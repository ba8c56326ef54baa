"""From sized finds to flight risk, for a study that links a POD study and a fracture case."""
