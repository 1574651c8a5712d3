"""Laws, populations, geometries and the gas: frozen, validated and picklable."""
