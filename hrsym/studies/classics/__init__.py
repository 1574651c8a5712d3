"""Classic results on hard rods, each derived, held against its published form, and simulated."""
