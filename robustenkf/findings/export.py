"""The words for what an export leaves out."""

WORDS: dict[str, str] = {
    "export_linear": (
        "The controller has {part}. A .mat file cannot hold that, so it has only the law's "
        "linear part near the operating point."
    ),
}
