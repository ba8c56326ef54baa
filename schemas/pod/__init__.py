"""The keys of a POD study: `choices`, then `options` for the mathematics, then `study`."""
