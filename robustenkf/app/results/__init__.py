"""What the application keeps on disk: run folders, the cache and reports."""
