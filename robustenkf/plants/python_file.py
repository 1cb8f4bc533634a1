"""A plant file: Python code that defines the keywords of `Plant`."""

import sys
import types
from pathlib import Path
from typing import Any

from robustenkf.files.files import require_file
from robustenkf.installation import PACKAGE
from robustenkf.plants.calling import blaming


def execute(path: Path) -> tuple[dict[str, Any], tuple[bytes, ...]]:
    """Run the file afresh. Returns its names, and its source with that of its neighbours."""
    require_file(path)
    module, source = types.ModuleType("robustenkf_user_system"), path.read_bytes()
    module.__file__, folder = str(path.resolve()), path.resolve().parent
    sys.modules[module.__name__] = module
    known, wrote_bytecode = set(sys.modules), sys.dont_write_bytecode
    sys.path.insert(0, str(folder))
    sys.dont_write_bytecode = True  # bytecode can outlive an edit made within the same second
    try:
        with blaming(module.__file__):
            exec(compile(source, module.__file__, "exec"), module.__dict__)
    finally:
        sys.dont_write_bytecode = wrote_bytecode
        sys.path.remove(str(folder))
        if str(folder) not in sys.path:
            sys.path.append(str(folder))  # for imports inside rhs, where it can shadow nothing
        loaded = {name: _own_file(sys.modules[name], folder) for name in set(sys.modules) - known}
        neighbours = {name: file for name, file in loaded.items() if file}
        for name in neighbours:  # the next job of a sweep must read them again
            del sys.modules[name]
    return vars(module), (source, *(file.read_bytes() for file in sorted(neighbours.values())))


def _own_file(module: Any, folder: Path) -> Path | None:
    file = Path(getattr(module, "__file__", None) or "")
    if file.suffix != ".py" or not file.is_relative_to(folder) or file.is_relative_to(PACKAGE):
        return None
    return None if "site-packages" in file.relative_to(folder).parts else file
