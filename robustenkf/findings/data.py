"""The words for findings about users' files, and models fitted to data."""

WORDS: dict[str, str] = {}
