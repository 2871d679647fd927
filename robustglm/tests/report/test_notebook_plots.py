import matplotlib
import matplotlib.pyplot as plt
import pytest

from robustglm import rglm
from robustglm.tests.support import frame


def test_a_script_keeps_its_figure_open():
    figure = rglm("amount ~ x", frame()).fit().plot_qq()
    assert plt.fignum_exists(figure.number) and not hasattr(figure, "_repr_mimebundle_")


def test_a_notebook_closes_the_figure_that_it_shows(monkeypatch):
    ax = plt.subplots()[1]
    monkeypatch.setattr(matplotlib, "get_backend", lambda: "inline")
    figure = rglm("amount ~ x", frame()).fit().plot_qq(ax=ax)
    assert plt.fignum_exists(figure.number)
    # No shell knows how to draw it here, so the figure draws itself.
    assert figure._repr_mimebundle_(include=None, exclude=None)["image/png"][1:4] == b"PNG"
    assert not plt.get_fignums()


@pytest.mark.slow
def test_each_cell_of_a_real_notebook_shows_one_picture():
    nbclient = pytest.importorskip("nbclient")
    nbformat = pytest.importorskip("nbformat")
    pytest.importorskip("ipykernel")
    setup = (
        "%matplotlib inline\nimport matplotlib.pyplot as plt\nfrom robustglm import rglm\n"
        "from robustglm.tests.support import frame\nres = rglm('amount ~ x + z', frame()).fit()"
    )
    cells = [
        "res.plot()",
        "res.plot_qq();",
        "figure = res.plot_fit()",
        "figure",
        "res.plot_slopes()\nplt.show()",
        "_, (a, b) = plt.subplots(1, 2)\nres.plot_fit(ax=a)\nres.plot_qq(ax=b)",
        "res.sensitivity().plot()",
        "res.rows_to_overturn('z').plot()",
    ]
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, [setup, *cells])))
    nbclient.NotebookClient(notebook).execute()
    for cell in notebook.cells[1:]:
        assert sum("image/png" in out.get("data", ()) for out in cell.outputs) == 1, cell.source
