"""Kernels generated from the symbolic layer, and the machinery around them: sums, roots, quadrature, stencils."""
