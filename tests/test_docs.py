"""The manual agrees with the code. scripts/run_docs.py runs its code, and MkDocs checks links."""

import ast
import importlib
import inspect
import re

import pytest

import robustenkf as rk
from robustenkf.app.hydra_errors import known_keys
from robustenkf.builders.description import Description


@pytest.fixture
def script(root, monkeypatch):
    monkeypatch.syspath_prepend(root / "scripts")
    return importlib.import_module


def test_the_generated_pages_are_up_to_date(script):
    for path, text in script("write_reference").pages().items():
        assert path.read_text() == text, "Run scripts/write_reference.py."


def test_every_key_is_described_once(root):
    page = (root / "docs/reference/keys.md").read_text()
    described = re.findall(r"(?m)^\| `([\w.]+)` \| (?:`[^|]*`|by option) \| [^|]", page)
    groups = set(re.findall(r"(?m)^## (\w+)$", page))
    assert sorted(described) == sorted(k for k in known_keys() - groups if not k.endswith(".name"))


@pytest.mark.parametrize(
    "function",
    [rk.Plant, rk.learn, rk.evaluate, rk.load_controller, rk.Controller.__call__]
    + [getattr(rk.Plant, name) for name in ("pde", "equation", "load", "from_log")]
    + [rk.Plant.linear, rk.Plant.from_environment, rk.Controller.follow, rk.Controller.export],
)
def test_a_docstring_describes_each_argument_and_no_other(function):
    described = set(re.findall(r"(?m)^    \**(\w+): ", inspect.getdoc(function)))
    arguments = set(inspect.signature(function).parameters) - {"self", "misspelt"}
    if function is rk.Plant:
        arguments |= set(Description.__annotations__)
    assert described - {"description"} == arguments - {"description"}


def test_the_quoted_warnings_are_in_the_source(root):
    trees = [ast.parse(path.read_text()) for path in (root / "robustenkf").rglob("*.py")]
    nodes = [node for tree in trees for node in ast.walk(tree)]
    source = "\n".join(str(node.value) for node in nodes if isinstance(node, ast.Constant))
    cells = re.findall(r'(?m)^\| (".*?") \|', (root / "docs/warnings.md").read_text())
    quotes = [quote for cell in cells for quote in re.findall(r'"(.*?)"', cell)]
    assert len(quotes) > 50
    assert not [quote for quote in quotes if quote not in source]


def test_every_picture_is_drawn_by_a_page_and_shown(root, script):
    run_docs = script("run_docs")
    drawn = {path for page in run_docs.PAGES for path in run_docs.pictures_of(page).values()}
    assert drawn == {path for path in (root / "docs/figures").rglob("*") if path.is_file()}
    for page in run_docs.PAGES:  # MkDocs does not check those in HTML
        for image in re.findall(r'<img src="([^"]+)"', page.read_text()):
            assert (page.parent / image).exists(), f"{page.name} shows {image}"


def test_the_pages_that_the_code_names_exist(root):
    files = [p for f in ("robustenkf", "conf", "scripts", "outputs") for p in (root / f).rglob("*")]
    texts = [path.read_text() for path in files if path.suffix in (".py", ".yaml", ".md")]
    named = {page for text in texts for page in re.findall(r"docs/[\w/]+\.md", text)}
    assert named and not [page for page in named if not (root / page).exists()]


PAGE = """
```python
# two.py
print(2)
```
```sh
python two.py > two.txt
```
```python
x = float(open("two.txt").read())
```
```python
print("Half is", x / 2)
```
```text
Half is {}
```
"""


def test_a_page_must_show_what_its_code_prints(script):
    run_docs = script("run_docs")
    assert run_docs.run_blocks(PAGE.format("wrong"), redraw=True) == PAGE.format("1.0")
    run_docs.run_blocks(PAGE.format("1.01"), redraw=False)
    for stale in ("1.2", "about 1.0", "1.0 1.0"):
        with pytest.raises(run_docs.PageError, match="but its code prints"):
            run_docs.run_blocks(PAGE.format(stale), redraw=False)
    with pytest.raises(run_docs.PageError, match="cannot be run"):
        run_docs.run_blocks("```c\nint x;\n```", redraw=False)
