"""The words for findings about plants and learned controllers."""

WORDS: dict[str, str] = {}
