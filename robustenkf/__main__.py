import sys

from robustenkf.app.cli import main

if __name__ == "__main__":
    sys.exit(main())
