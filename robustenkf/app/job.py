"""One job, alone or in a sweep: its folder, its record, and what becomes of a failure."""

import contextlib
import sys
import tempfile
import time
import traceback
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from robustenkf.app.config import Settings, parse_settings, with_old_methods
from robustenkf.app.failures import as_expected
from robustenkf.app.results.record import Record
from robustenkf.common.locks import locked
from robustenkf.errors import InputError, RobustEnKFError


def run_job(config: dict[str, Any], overrides: list[str], folder: Path, in_sweep: bool) -> None:
    """Raises RobustEnKFError after recording it. Bad input to a single run leaves no trace."""
    config = with_old_methods(config, overrides)
    record = Record(folder, config, overrides)
    with _claim_folder(folder):
        if record.folder_has_a_sibling():
            raise InputError(
                f"Another job of this sweep has used {folder}. Make hydra.sweep.subdir differ "
                "for every job."
            )
        try:
            settings = parse_settings(config)
            _run(settings, record, [] if in_sweep else overrides)
        except (Exception, KeyboardInterrupt) as caught:
            error = as_expected(caught)
            if not isinstance(caught, RobustEnKFError | KeyboardInterrupt):
                record.update(traceback=traceback.format_exc())
            only_figures_lost = isinstance(caught, KeyboardInterrupt) and record.is_ok
            if not only_figures_lost and (in_sweep or not isinstance(error, InputError)):
                with contextlib.suppress(OSError):
                    record.fail(str(error), error.exit_status)
            if isinstance(caught, KeyboardInterrupt):
                raise
            raise error from caught


def _run(settings: Settings, record: Record, overrides: list[str]) -> None:
    # Imported only now, so that a bad configuration is answered at once.
    from robustenkf.app.experiment import run_experiment
    from robustenkf.app.results.folder import Run
    from robustenkf.app.results.table import as_text

    run = Run(record.folder, record.content, run_experiment(settings, record, overrides))
    record.succeed()
    print(as_text(run), flush=True)
    for warning in record.content["warnings"]:
        print(f"Warning: {warning}", file=sys.stderr, flush=True)

    start = time.perf_counter()
    from robustenkf.app.results.figures import draw_run

    draw_run(run)
    record.content["seconds"]["figures"] = time.perf_counter() - start
    record.succeed()
    print(f"Saved in {record.folder}\n", flush=True)


def require_writable(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(
            f"The folder {folder} cannot be written ({error.strerror}). Change its permissions, "
            "or choose another with hydra.run.dir, hydra.sweep.dir or --out."
        ) from None


@contextlib.contextmanager
def _claim_folder(folder: Path) -> Iterator[None]:
    """Keep other runs out of the folder, and remove it again if nothing was written."""
    require_writable(folder)
    lock = contextlib.ExitStack()
    try:
        lock.enter_context(locked(folder / ".lock", patience=0))
    except TimeoutError:
        raise InputError(
            f"Another run is writing to {folder}. Wait for it, or choose another folder."
        ) from None
    except OSError:
        pass  # a file system may have no kind of lock
    try:
        yield
    finally:
        with contextlib.suppress(OSError):
            (folder / ".lock").unlink()
        lock.close()
        with contextlib.suppress(OSError):
            if folder.resolve() != Path.cwd():
                folder.rmdir()
