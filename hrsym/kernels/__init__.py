"""Any SymPy expression as a function, with a bound on its error. Nothing here knows of rods."""
