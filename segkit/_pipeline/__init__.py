"""From a model and a prompt to an energy, and from the energy to a certified solution."""
