"""Python runs this at its start, in the subprocesses of a test that uses `blank_figures`."""

from importlib.machinery import SourceFileLoader


def draw_run(run):
    from matplotlib.image import imsave

    from robustenkf.app.results.figures import figures_of

    for name in figures_of(run):
        imsave(run.folder / f"{name}.png", [[0]])


def exec_module(loader, module, usual=SourceFileLoader.exec_module):
    usual(loader, module)
    if module.__name__ == "robustenkf.app.results.figures":
        module.draw_run = draw_run


if __name__ == "sitecustomize":
    SourceFileLoader.exec_module = exec_module
