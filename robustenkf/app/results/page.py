"""report.html: one file with no script and no outside resource. All text in it is escaped."""

import base64
import io
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path

from PIL import Image

from robustenkf.app.results.figures import ANIMATION, figures_of
from robustenkf.app.results.folder import Run
from robustenkf.app.results.jobs import Job, Sweep
from robustenkf.app.results.robustness import margins_table, robustness_table
from robustenkf.app.results.table import policy_table, ratio_words, remarks, title, with_interval
from robustenkf.common.atomic import write_text

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c1c1c; background: white;
       max-width: 70rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word }
h1 { font-size: 1.5rem } h2 { font-size: 1.2rem; margin-top: 2rem }
.scroll { overflow-x: auto }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; margin: .5rem 0 }
th, td { text-align: left; vertical-align: top; padding: .25rem 1rem .25rem 0;
         border-bottom: 1px solid #ddd; white-space: pre-wrap }
.short { white-space: nowrap } img { max-width: 100% }
details { border-top: 1px solid #ddd; padding: .5rem 0 } summary { cursor: pointer }
.warning { background: #fff4e0; border-left: 3px solid #d55e00; padding: .3rem .7rem }
"""


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    def line(tag: str, cells: Sequence[object]) -> str:
        return f"<tr>{''.join(_cell(tag, str(cell)) for cell in cells)}</tr>"

    body = "\n".join(line("td", row) for row in rows)
    return f'<div class="scroll"><table>{line("th", header)}\n{body}</table></div>'


def _cell(tag: str, text: str) -> str:
    is_short = len(text) <= 32 and "\n" not in text  # an interval stays on one line
    style = ' class="short"' if is_short else ""
    return f"<{tag}{style}>{escape(text)}</{tag}>"


def image(path: Path, description: str) -> str:
    """In 256 colours, which take a third of the space."""
    with Image.open(path) as figure:
        # This method keeps every colour close. Pillow's faster ones put false edges into a field.
        reduced = figure.convert("RGB").quantize(method=Image.Quantize.MAXCOVERAGE)
    reduced.save(png := io.BytesIO(), "png")
    width = reduced.width * 2 // 3  # all figures get one scale
    source = f"data:image/png;base64,{base64.b64encode(png.getvalue()).decode()}"
    return f'<img alt="{escape(description)}" width="{width}" src="{source}">'


def _animation(path: Path, description: str) -> str:
    source = f"data:image/gif;base64,{base64.b64encode(path.read_bytes()).decode()}"
    return f'<img alt="{escape(description)}" src="{source}">'


def write_report(sweep: Sweep, comparisons: dict[str, Path], preface: Sequence[str] = ()) -> None:
    """`preface` is HTML from `table` and `image`, to stand above the jobs."""
    heading = escape(f"robustenkf: {sweep.folder.resolve().name}")
    parts = [
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{heading}</title><style>{_STYLE}</style></head><body><h1>{heading}</h1>",
        f"<p>{escape(progress(sweep))}</p>",
        *preface,
    ]
    if sweep.failed:
        rows = [(job.name, sweep.label(job.overrides), job.error) for job in sweep.failed]
        parts += ["<h2>Failed jobs</h2>", table(("job", "settings", "error"), rows)]
    if sweep.pending:
        waiting = [(sweep.label(overrides),) for overrides in sweep.pending]
        parts += ["<h2>Jobs not finished</h2>", table(("settings",), waiting)]
    if sweep.finished:
        ratio = ratio_words(*(run for _, run in sweep.finished))
        parts += [
            "<h2>Final ratio</h2>",
            f"<p>The mean of {ratio} over the rollouts, with its 95% interval.</p>",
            table(*overview(sweep)),
        ]
    if robustness := robustness_table(sweep):
        parts += [
            "<h2>Robustness</h2>",
            "<p>Each policy on each plant that it was tried on, as means over the rollouts. The "
            "share at a limit is that of the samples in which any input is at one.</p>",
            table(*robustness),
        ]
    if margins := margins_table(sweep):
        parts += [
            "<h2>Margins</h2>",
            "<p>What the robust policy's sampled linear loop can take on all inputs alike, on the "
            "plant that it was learned on.</p>",
            table(*margins),
        ]
    for key, path in comparisons.items():
        parts += [f"<h2>Across {escape(key)}</h2>", image(path, f"Final ratio against {key}")]
    if sweep.finished:
        parts += ["<h2>Jobs</h2>", *(_details(sweep, job, run) for job, run in sweep.finished)]
    write_text(sweep.folder / "report.html", "\n".join([*parts, "</body></html>\n"]))


def progress(sweep: Sweep) -> str:
    text = f"{len(sweep.finished)} of {len(sweep.jobs) + len(sweep.pending)} jobs finished"
    text += f", {len(sweep.failed)} failed." if sweep.failed else "."
    if sweep.others:
        text += f" Left out, as jobs of an earlier sweep: {', '.join(sweep.others)}."
    return text


def overview(sweep: Sweep) -> tuple[list[str], list[list[str]]]:
    """A header, and a row for each finished job."""
    rows, policies = [], sweep.policies
    for job, run in sweep.finished:
        own = {name: with_interval(row, "ratio") for name, row in run.results.headline.iterrows()}
        ratios = [own.get(policy, "") for policy in policies]
        settings = sweep.label(job.overrides) or title(run.record)
        rows.append([job.name, settings, *ratios, str(len(run.record["warnings"]) or "")])
    return ["job", "settings", *policies, "warnings"], rows


def _details(sweep: Sweep, job: Job, run: Run) -> str:
    heading = f"{job.name}: {sweep.label(job.overrides) or title(run.record)}"
    warnings = filter(None, [run.record["error"], *run.record["warnings"]])
    parts = [
        f"<details{' open' * (len(sweep.jobs) <= 4)}><summary>{escape(heading)}</summary>",
        f"<p><code>{escape(' '.join(['robustenkf run', *run.record['overrides']]))}</code></p>",
        *(f'<p class="warning">{escape(warning)}</p>' for warning in warnings),
        table(*policy_table(run)),
        f"<p>{'<br>'.join(map(escape, remarks(run)))}</p>",
        *(
            image(run.folder / f"{name}.png", f"{name} of job {job.name}")
            for name in figures_of(run)
        ),
    ]
    if (film := run.folder / ANIMATION).exists():
        parts.append(_animation(film, f"the flow of job {job.name} over time"))
    return "\n".join([*parts, "</details>"])
