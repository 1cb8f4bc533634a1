import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from robustenkf.app.results.folder import load_run
from robustenkf.app.results.table import as_text

TINY = "pde=cylinder pde.re=20 pde.rings=16 pde.rays=16 pde.width=0.5 pde.far=10"


def test_a_flows_run_is_reported_from_its_folder_alone(cli, experiment):
    run = experiment(f"{TINY} controller=lqr lambda=0 pde.horizon=3 rollouts=1")
    assert json.loads(Path("run/run.json").read_text())["format_version"] == 3

    forces = pd.read_csv("run/forces.csv")
    late = forces[forces["t"] >= 2]
    drag, swing = late["uncontrolled_drag"].mean(), np.ptp(late["robust_lift"]) / 2
    assert forces["t"].tolist() == pytest.approx(np.arange(13) / 4)
    assert f"uncontrolled: drag {drag:.4f}" in (text := as_text(run))
    assert f"± {swing:.4f}, with inputs" in text
    assert f"the steady flow: drag {forces['steady_drag'][0]:.4f}, lift 0.0000" in text

    shutil.rmtree("cache")
    assert cli("report run").status == 0
    page = Path("run/report.html").read_text()
    assert "data:image/gif" in page and 'alt="forces of' in page and "the steady flow" in page

    forces[1:].to_csv("run/forces.csv", index=False)
    with pytest.raises(ValueError, match="damaged"):
        load_run(Path("run"))
