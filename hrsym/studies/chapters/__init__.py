"""The text of the derivations. Each displayed result is computed when the chapter is made."""
