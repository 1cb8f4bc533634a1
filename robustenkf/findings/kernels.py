"""The words for compiled code that cannot be used."""

WORDS: dict[str, str] = {
    "no_kernels": (
        "The compiled kernels could not be built ({cause}). NumPy takes their place, and gives "
        "the same results more slowly. To get the speed back, install a Numba that is known to "
        "work: pip install 'numba>=0.61,<0.69'"
    ),
}
