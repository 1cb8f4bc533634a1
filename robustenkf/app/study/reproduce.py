"""`robustenkf reproduce` and `robustenkf report`."""

import contextlib
import dataclasses
import io
import itertools
import sys
from pathlib import Path

from robustenkf.app.invocation import Invocation
from robustenkf.app.job import require_writable, run_job
from robustenkf.app.launch import compose
from robustenkf.app.results import page
from robustenkf.app.results.figures import draw_panels
from robustenkf.app.results.folder import write_csv
from robustenkf.app.results.jobs import Sweep, find_sweep
from robustenkf.app.results.record import FORMAT_VERSION, read_versioned
from robustenkf.app.results.sweep import require_success, summarise_sweep
from robustenkf.app.study.cases import QUICK, Case, cases
from robustenkf.app.study.claims import Runs, claims_table
from robustenkf.common.atomic import write_json
from robustenkf.errors import RobustEnKFError

_MARKER = "reproduction.json"
_FIGURES = {
    "heat": "The paper's first figure: heat",
    "burgers_dmdc": "The paper's second figure: Burgers, learned from DMDc",
    "burgers_full": "The paper's third figure: Burgers, learned from the full model",
    "heat_long": "Heat, run to T=3",
    "burgers_literal": "Burgers with λ read literally (robust.units=state)",
    "burgers_weak": "Burgers, learned from DMDc on weak data",
}


def reproduce(folder: Path, quick: bool, invocation: Invocation) -> None:
    """Runs go one to a core, since training and drawing cannot use more."""
    from joblib import Parallel, cpu_count, delayed

    require_writable(folder)
    write_json(folder / _MARKER, {"format_version": FORMAT_VERSION, "quick": quick})
    # Cases that differ only in their disturbance share their training, so they stay together.
    groups = [list(group) for _, group in itertools.groupby(cases(), lambda c: (c.family, c.nu))]
    workers = 1 if quick else min(cpu_count(), len(groups))  # a quick run is mostly start-up
    tasks = (delayed(_run_cases)(group, folder, quick, invocation) for group in groups)
    print(f"Making {len(cases())} runs, {workers} at a time.", flush=True)
    for out, err in Parallel(workers, return_as="generator")(tasks):
        print(out, end="", flush=True)
        print(err, end="", file=sys.stderr, flush=True)
    require_success(_summarise_study(folder, redraw=False))


def _run_cases(group: list[Case], folder: Path, quick: bool, invocation: Invocation) -> list[str]:
    """Returns what they printed, so that the lines of parallel runs do not mix."""
    invocation.set_up_process()
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        for case in group:
            print(f"[{cases().index(case) + 1}/{len(cases())}] {case.name}")
            overrides = case.overrides + QUICK * quick
            try:
                run_job(compose(overrides), overrides, folder / case.name, in_sweep=True)
            except RobustEnKFError as error:
                print(f"{case.name} failed: {error}\n", file=sys.stderr)
    return [out.getvalue(), err.getvalue()]


def report(folder: Path) -> None:
    if folder.is_dir():
        require_writable(folder)
    if (folder / _MARKER).exists():
        _summarise_study(folder, redraw=True)
    else:
        summarise_sweep(find_sweep(folder), redraw=True)


def _summarise_study(folder: Path, redraw: bool) -> Sweep:
    quick = read_versioned(folder / _MARKER, ("quick",))["quick"]
    sweep = find_sweep(folder)
    # A folder may also hold runs of the other size, from an earlier call.
    planned = {case.name: case.overrides + QUICK * quick for case in cases()}
    jobs = [job for job in sweep.jobs if job.record.get("overrides") == planned.get(job.name)]
    missing = sorted(planned.keys() - {job.name for job in jobs})
    pending = [dict(o.split("=") for o in planned[name]) for name in missing]
    sweep = dataclasses.replace(sweep, jobs=jobs, pending=pending)
    finished = {job.name: run for job, run in sweep.finished}
    preface = ["<p>The claims are judged once every run has finished.</p>"]
    if finished.keys() == planned.keys():
        preface = _conclusions(folder, {case: finished[case.name] for case in cases()}, quick)
    else:
        figures = [f"figure_{family}.{kind}" for family in _FIGURES for kind in ("png", "pdf")]
        for name in ["claims.csv", *figures]:  # of an earlier call
            (folder / name).unlink(missing_ok=True)
    summarise_sweep(sweep, redraw, preface)
    return sweep


def _conclusions(folder: Path, runs: Runs, quick: bool) -> list[str]:
    """Write claims.csv and the figures, and return them as HTML."""
    claims, columns = claims_table(runs), ["claim", "measured", "verdict"]
    write_csv(folder / "claims.csv", claims)
    for claim, measured, verdict in claims[columns].to_numpy():
        print(f"{verdict:<14}  {claim}\n{'':<16}{measured}")
    parts = ["<h2>The paper's claims</h2>", page.table(columns, claims[columns].to_numpy())]
    if quick:
        caveat = "This was --quick, a test of the program. Judge the paper by the full study."
        print(caveat)
        parts.insert(1, f'<p class="warning">{caveat}</p>')
    for family, caption in _FIGURES.items():
        draw_panels(folder / f"figure_{family}", caption, [runs[case] for case in cases(family)])
        parts.append(f"<p>{page.image(folder / f'figure_{family}.png', caption)}</p>")
    return parts
