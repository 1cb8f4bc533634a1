"""The library's messages, in the command line's terms."""


def in_keys(text: str) -> str:
    """A message may pass through here twice, and the second pass must change nothing."""
    return text
