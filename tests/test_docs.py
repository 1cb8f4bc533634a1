import re
import shutil
import subprocess
import sys

from robustenkf.app.hydra_errors import known_keys


def test_the_tutorial_as_printed(cli, root):
    shutil.copytree(root / "docs" / "tutorial", ".", dirs_exist_ok=True)
    page = (root / "docs" / "tutorial" / "README.md").read_text()
    [command] = re.findall(r"^robustenkf (run (?:.*\\\n)*.*)", page, re.MULTILINE)
    assert cli(command.replace("\\\n", " ")).status == 0
    output = subprocess.check_output([sys.executable, "simulate.py", "cart"], text=True)
    optimal, robust = map(float, re.findall(r"([0-9.]+) m", output))
    assert robust < optimal / 100


def test_every_key_is_documented(root):
    page = (root / "docs" / "configuration.md").read_text()
    keys = {key for key in known_keys() if not key.endswith(".name")}
    assert not {key for key in keys if not re.search(rf"`{re.escape(key)}[`=.]", page)}


def test_links_lead_to_files(root):
    for page in [root / "README.md", root / "outputs/README.md", *(root / "docs").rglob("*.md")]:
        for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"
