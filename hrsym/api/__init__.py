"""The public calls. Each checks its input, and answers in SymPy if any of it is symbolic and in numbers if not."""
