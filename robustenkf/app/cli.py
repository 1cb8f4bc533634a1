"""The command line: sub-commands, and errors turned into exit codes."""

import argparse
import os
import sys
import time
from pathlib import Path

from robustenkf import __version__
from robustenkf.app.failures import as_expected
from robustenkf.app.invocation import Invocation, interruptible


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="robustenkf",
        description="Learn a robust feedback controller from a simulator, and try it.",
        epilog="Start with: robustenkf run pde=burgers lambda=0.2",
    )
    parser.add_argument("--version", action="version", version=f"robustenkf {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    commands.add_parser("run", help="run an experiment, or with -m a sweep (see run --help)")
    report = commands.add_parser("report", help="make tables, figures and report.html again")
    report.add_argument("folder", type=Path, metavar="DIR", help="of a run, sweep or reproduction")
    reproduce = commands.add_parser("reproduce", help="run the paper's study and judge its claims")
    reproduce.add_argument("--quick", action="store_true", help="at a small size, for tests")
    reproduce.add_argument("--out", type=Path, metavar="DIR", help="default: under outputs/")
    export = commands.add_parser("export", help="write a controller as C99, or for MATLAB")
    export.add_argument("source", type=Path, metavar="DIR", help="of a run, or a controller.npz")
    export.add_argument("--to", choices=("c", "mat"), help="default: by the suffix of FILE")
    export.add_argument("--out", type=Path, metavar="FILE", required=True, help="the file to write")
    export.add_argument("--name", help="call the C functions NAME_reset and NAME_step")
    return parser


def _dispatch(arguments: list[str]) -> None:
    invocation = Invocation()
    invocation.set_up_process()
    # Each command imports its own modules, so that --help loads no numerical library.
    options = None if arguments[:1] == ["run"] else _parser().parse_args(arguments)
    if options is None:
        from robustenkf.app.launch import run

        run(arguments[1:], invocation)
    elif options.command == "report":
        from robustenkf.app.study.reproduce import report

        report(options.folder)
    elif options.command == "export":
        from robustenkf.app.export import export

        export(options.source, options.to, options.out, options.name)
    else:
        from robustenkf.app.study.reproduce import reproduce

        default = Path("outputs", time.strftime(f"%Y-%m-%d/%H-%M-%S-{invocation.name}"))
        reproduce(options.out or default, options.quick, invocation)


def main(arguments: list[str] | None = None) -> int:
    """Returns the exit status: 0 done, 2 bad configuration or input, 1 any other failure."""
    try:
        with interruptible():
            _dispatch(sys.argv[1:] if arguments is None else arguments)
    except (Exception, KeyboardInterrupt) as caught:
        if os.environ.get("HYDRA_FULL_ERROR") == "1":
            raise
        error = as_expected(caught)
        print(f"Error: {error}", file=sys.stderr)
        return error.exit_status
    return 0
