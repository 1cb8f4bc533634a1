"""The jobs under a folder, found from their stored files alone."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from robustenkf.app.results.folder import Run, load_run
from robustenkf.app.results.plan import SweepPlan
from robustenkf.app.results.record import read_record
from robustenkf.errors import InputError


@dataclass(frozen=True)
class Job:
    name: str  # its folder, relative to the sweep's
    overrides: dict[str, str]
    record: dict[str, Any]
    run: Run | None  # None if it failed
    error: str


@dataclass(frozen=True)
class Sweep:
    folder: Path
    swept: list[str]  # the keys whose values differ between jobs
    jobs: list[Job]
    pending: list[dict[str, str]]  # the overrides of jobs that have left no record
    others: tuple[str, ...] = ()  # folders that an earlier and different sweep left behind

    @property
    def finished(self) -> list[tuple[Job, Run]]:
        return [(job, job.run) for job in self.jobs if job.run is not None]

    @property
    def failed(self) -> list[Job]:
        return [job for job in self.jobs if job.run is None]

    @property
    def policies(self) -> list[str]:
        """Those of any finished job. One with a planner has two more than the others."""
        return list(dict.fromkeys(name for _, run in self.finished for name in run.results.courses))

    def label(self, overrides: dict[str, str], without: str = "") -> str:
        keys = [key for key in self.swept if key != without and key in overrides]
        return " ".join(f"{key.lstrip('+')}={_round_value(overrides[key])}" for key in keys)


def find_sweep(folder: Path) -> Sweep:
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder. Give the folder of a run or of a sweep.")
    plan = SweepPlan.load(folder)
    alone = plan is None and (folder / "run.json").exists()
    found = [folder] if alone else [path.parent for path in folder.rglob("run.json")]
    jobs = [_load_job(path, folder) for path in sorted(found, key=_natural_order)]
    if plan is None:
        if not jobs:
            raise InputError(f"{folder} holds no run.json. Give the folder of a run or of a sweep.")
        keys = dict.fromkeys(key for job in jobs for key in job.overrides)
        swept = [key for key in keys if len({job.overrides.get(key) for job in jobs}) > 1]
        return Sweep(folder, swept, jobs, [])
    pending, members = plan.jobs(), []
    for job in jobs:
        if job.overrides in pending:
            pending.remove(job.overrides)
            members.append(job)
        elif not job.record:
            members.append(job)
    others = {job.name for job in jobs} - {job.name for job in members}
    return Sweep(folder, plan.swept, members, pending, tuple(sorted(others)))


def _round_value(value: str) -> str:
    """Hydra's range() makes values such as 0.30000000000000004."""
    return f"{float(value):.14g}" if re.fullmatch(r"-?[0-9]+\.[0-9]{15,}", value) else value


def _natural_order(path: Path) -> list[Any]:
    return [int(part) if i % 2 else part for i, part in enumerate(re.split("([0-9]+)", str(path)))]


def _load_job(folder: Path, root: Path) -> Job:
    name, record, overrides = folder.relative_to(root).as_posix(), {}, {}
    try:
        record = read_record(folder)
        overrides = {
            key: value for key, _, value in (o.partition("=") for o in record["overrides"])
        }
        if "seconds" not in record and not (folder == root and record.get("earlier")):
            return Job(name, overrides, record, None, str(record["error"]))
        return Job(name, overrides, record, load_run(folder), "")
    except InputError as error:
        return Job(name, overrides, record, None, str(error))


def summary_table(sweep: Sweep) -> pd.DataFrame:
    """Every job's rows, with a column for each swept key.

    `lambda` is already a column, and is 0 in a job's other policies. The job's own is `job.lambda`.
    """
    names = {
        key: "job.lambda" if key.lstrip("+") == "lambda" else key.lstrip("+") for key in sweep.swept
    }
    tables = []
    for job, run in sweep.finished:
        cells = run.results.cells
        own = {name: swept_value(job, key) for key, name in names.items() if name not in cells}
        tables.append(
            pd.concat([pd.DataFrame({"job": job.name} | own, cells.index), cells], axis=1)
        )
    empty = pd.DataFrame(columns=["job", *names.values(), "policy", "ratio_mean"])
    return pd.concat(tables, ignore_index=True) if tables else empty


def swept_value(job: Job, key: str) -> str:
    """The value on the command line, or where the job left the key alone, in its configuration."""
    if key in job.overrides:
        return _round_value(job.overrides[key].strip("'\""))
    value: Any = job.record["config"]
    for part in key.lstrip("+").split("."):
        value = value.get(part, "") if isinstance(value, dict) else ""
    return str(value.get("name", "") if isinstance(value, dict) else value)
