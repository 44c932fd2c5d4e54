"""Where datasets, caches, runs and policies are kept."""
