"""The Navier–Stokes solver."""
