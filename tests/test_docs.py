import re
import runpy
import shutil
from pathlib import Path

import pytest

import robustenkf as rk
from robustenkf.app.hydra_errors import known_keys
from robustenkf.common.arguments import EVALUATE, LEARN


def test_the_tutorial_as_printed(cli, root, capsys, blank_figures):
    shutil.copy(root / "docs" / "examples" / "cartpole.py", ".")
    page = (root / "docs" / "tutorial.md").read_text()
    [command] = re.findall(r"^robustenkf (run (?:.*\\\n)*.*)", page, re.MULTILINE)
    assert cli(command.replace("\\\n", " ") + " rollouts=4").status == 0
    runpy.run_path("cartpole.py", run_name="__main__")
    assert capsys.readouterr().out in page


@pytest.mark.filterwarnings("error::robustenkf.RobustEnKFWarning")
def test_the_readme_goes_from_a_function_to_a_plotted_trial(root):
    [code] = re.findall(r"```python\n(.*?)```", (root / "README.md").read_text(), re.DOTALL)
    exec(code, names := {})
    optimal, robust = names["trial"].table["ratio_mean"]
    assert robust < optimal / 100
    assert Path("trial.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    "page",
    ["python", "choosing", "judging", "sensors", "compiling", "workers", "references", "tuned"],
)
def test_a_pages_first_example_runs(root, page):
    code = re.search(r"```python\n(.*?)```", (root / f"docs/{page}.md").read_text(), re.DOTALL)
    exec(code[1], names := {})
    assert names["controller"].margins["phase"] > 45


def test_every_key_and_argument_is_documented(root):
    page = (root / "docs" / "configuration.md").read_text()
    keys = {key for key in known_keys() if not key.endswith(".name")}
    assert not {key for key in keys if not re.search(rf"`{re.escape(key)}[`=.]", page)}
    page = (root / "docs" / "python.md").read_text()
    names = {*LEARN, *EVALUATE, *rk.__all__} - {"__version__"}
    assert not {name for name in names if not re.search(rf"[`.# ]{name}[`(\n]", page)}


def test_links_lead_to_files_and_headings(root):
    for page in [root / "README.md", root / "outputs/README.md", *(root / "docs").rglob("*.md")]:
        text = page.read_text()
        for image in re.findall(r'<img src="([^"]+)"', text):
            assert (page.parent / image).exists(), f"{page.name} shows {image}"
        for file, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", text):
            target = page.parent / (file or page.name)
            assert target.exists(), f"{page.name} links to {file}"
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.MULTILINE)
                anchors = [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]
                assert anchor in anchors, f"{page.name} links to {file}#{anchor}"
