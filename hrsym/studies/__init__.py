"""Published work as data, and the chapters of the derivations."""
