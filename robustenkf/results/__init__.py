"""Everything that is written to disk: run folders, the cache, figures and reports."""
