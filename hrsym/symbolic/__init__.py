"""Propagators, generating functions, expansions and hydrodynamic equations. Each formula stands here once."""
