"""A sweep's root: summary.csv, the comparison figures and report.html."""

import os
from collections.abc import Sequence
from pathlib import Path

from robustenkf.app.invocation import LAUNCH_VARIABLE
from robustenkf.app.results.comparison import draw_comparisons, remove_comparisons
from robustenkf.app.results.figures import draw_run, figures_of
from robustenkf.app.results.folder import write_csv
from robustenkf.app.results.jobs import Sweep, find_sweep, summary_table
from robustenkf.app.results.page import overview, progress, write_report
from robustenkf.app.results.table import align_columns
from robustenkf.errors import InputError, RobustEnKFError


def summarise_sweep(sweep: Sweep, redraw: bool, preface: Sequence[str] = ()) -> None:
    """With a preface, which has figures of its own, no comparison figures are drawn."""
    write_csv(sweep.folder / "summary.csv", summary_table(sweep))
    for _, run in sweep.finished:
        if redraw or not all((run.folder / f"{name}.png").exists() for name in figures_of(run)):
            draw_run(run)
    remove_comparisons(sweep.folder)
    write_report(sweep, {} if preface else draw_comparisons(sweep), preface)
    if sweep.finished and not preface:
        header, rows = overview(sweep)
        print(align_columns([header, *rows]), end="\n\n")
    print(f"{progress(sweep)} Report: {sweep.folder / 'report.html'}")


def conclude_sweep(folder: Path) -> None:
    """Summarise a sweep that has just run, and raise unless each of its jobs succeeded."""
    sweep = find_sweep(folder)
    summarise_sweep(sweep, redraw=False)
    require_success(sweep)


def require_success(sweep: Sweep) -> None:
    launch = os.environ.get(LAUNCH_VARIABLE)
    statuses = [1] * len(sweep.pending)
    for job in sweep.jobs:
        if job.record.get("launch") != launch:  # this job could not even record its failure
            statuses.append(1)
        elif job.record["status"] != "ok" or job.run is None:
            statuses.append(job.record.get("exit_status", 1))
    if statuses:
        kind = InputError if set(statuses) == {InputError.exit_status} else RobustEnKFError
        total = len(sweep.jobs) + len(sweep.pending)
        raise kind(f"{len(statuses)} of {total} jobs did not succeed. The report lists why.")
