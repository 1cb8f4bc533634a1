"""`robustenkf export`."""

import sys
from pathlib import Path

from robustenkf.errors import InputError
from robustenkf.export.files import export_law
from robustenkf.export.npz import read_law


def export(source: Path, kind: str | None, out: Path, name: str | None) -> None:
    source, out = source.expanduser(), out.expanduser()
    stored = source / "controller.npz" if source.is_dir() else source
    if not stored.is_file():
        job = min(source.glob("*/controller.npz"), default=None)
        advice = f"the folder of one job, such as {job.parent}" if job else "the folder of a run"
        raise InputError(f"{stored} does not exist. Give {advice}, or a controller.npz.")
    if out.exists() and out.samefile(stored):
        raise InputError(f"{out} is the controller itself. Choose another name for --out.")
    for warning in export_law(read_law(stored), out, kind, name):
        print(f"Warning: {warning}", file=sys.stderr)
    print(f"Saved {out}")
