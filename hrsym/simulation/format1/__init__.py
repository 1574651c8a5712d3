"""How curves were drawn in checkpoint format 1. Only runs that resume from such a checkpoint use it."""
