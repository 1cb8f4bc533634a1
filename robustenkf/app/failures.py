"""Any failure, as one message in the command line's terms."""

from robustenkf.app.names import in_keys
from robustenkf.errors import RobustEnKFError


def as_expected(caught: BaseException) -> RobustEnKFError:
    error = caught if isinstance(caught, RobustEnKFError) else RobustEnKFError(_describe(caught))
    notes = [note for note in getattr(caught, "__notes__", ()) if note not in str(error)]
    error.args = (in_keys("\n".join([str(error), *notes])),)
    return error


def _describe(error: BaseException) -> str:
    if isinstance(error, KeyboardInterrupt):
        return "Interrupted. Run the same command again to resume."
    if isinstance(error, MemoryError):
        return "Out of memory. Lower rollouts, enkf.particles or pde.points."
    if isinstance(error, OSError):
        return f"A file could not be read or written: {error}"
    return f"Unexpected {type(error).__name__}: {error}\nSet HYDRA_FULL_ERROR=1 for the traceback."
