"""Topologies, tunnels and failures."""
