"""Readers for the files that users bring. Nothing here unpickles or runs their content."""
