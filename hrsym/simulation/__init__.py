"""The independent witness. It moves particles, and knows the model but no theory."""
