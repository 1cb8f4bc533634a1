"""Compiled code. Each kernel is tested against a NumPy statement of the same mathematics.

The kernels use private names of Numba, which any release may move. The rest of the package
therefore imports and compiles them only inside a function that is marked `if_available`.
"""

import functools
from collections.abc import Callable
from typing import ParamSpec, TypeVar

from robustenkf.errors import warn

_Arguments = ParamSpec("_Arguments")
_Built = TypeVar("_Built")
_NO_KERNELS = (
    "The compiled kernels could not be built ({cause}). NumPy takes their place, and gives the "
    "same results more slowly. To get the speed back, install a Numba that is known to work: "
    "pip install 'numba>=0.61,<0.69'"
)

failure: str | None = None  # why this process has given up on the kernels, if it has


def if_available(build: Callable[_Arguments, _Built]) -> Callable[_Arguments, _Built | None]:
    """Make `build` return None once any kernel has failed to build, and warn of that once.

    It also returns None under NUMBA_DISABLE_JIT=1, where a kernel can be imported but not called.
    Numba compiles at the first call, so `build` must call its kernel, if only on an empty batch.
    """

    @functools.wraps(build)
    def attempt(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> _Built | None:
        global failure
        if failure:
            return None
        try:
            from robustenkf.kernels.jit import compiles

            return build(*arguments, **keywords) if compiles() else None
        except MemoryError:
            raise
        except Exception as error:
            failure = f"{type(error).__name__}: {error}".splitlines()[0]
        warn([_NO_KERNELS.format(cause=failure)])
        return None

    return attempt
