"""Exact numbers for any observable of up to two probes, and the series for any number."""
