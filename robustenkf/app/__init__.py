"""The command line: Hydra, settings and their checks, the cache, run folders and reports."""
