"""The words for findings about rollouts."""

WORDS: dict[str, str] = {}
