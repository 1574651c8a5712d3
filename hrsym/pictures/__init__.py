"""The pictures of `hrsym.plot`."""
