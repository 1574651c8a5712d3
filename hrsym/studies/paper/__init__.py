"""arXiv:2407.17067 as data: its gases, its figures and its printed formulas."""
