"""Expressions as source code that needs nothing of ours: C, NumPy and Mathematica."""
