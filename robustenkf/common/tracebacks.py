"""Where in a user's code an error arose."""

import traceback
from pathlib import Path

from robustenkf.common.installation import PACKAGE


def users_frame(error: BaseException, file: str | None = None) -> traceback.FrameSummary | None:
    """The last one in their file, which by default is the first that is not ours."""
    frames = traceback.extract_tb(error.__traceback__)
    theirs = (f.filename for f in frames if not Path(f.filename).is_relative_to(PACKAGE))
    file = file or next(theirs, None)
    return next((frame for frame in reversed(frames) if frame.filename == file), None)
