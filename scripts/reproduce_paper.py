"""Run the paper's whole study: the same as `robustenkf reproduce [--quick] [--out DIR]`."""

import sys

from robustenkf.app.cli import main

if __name__ == "__main__":
    sys.exit(main(["reproduce", *sys.argv[1:]]))
