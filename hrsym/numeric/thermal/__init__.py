"""The profiles of rods in thermal equilibrium in a potential."""
