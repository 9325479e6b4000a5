"""The simulator: the agents' own core, driven in seeded virtual time."""
