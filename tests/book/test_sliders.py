"""The figures with sliders in a real browser: on the site, and in JupyterLab."""

import ast
import math
import re
import secrets
import socket
import subprocess
import sys
import time
from pathlib import Path

import nbformat
import numpy as np
import pytest

import ruinlib as rl

CELLS = {
    path.stem: cell.source
    for path in sorted((Path(__file__).parents[2] / "chapters").glob("*.ipynb"))
    for cell in nbformat.read(path, as_version=4).cells
    if cell.cell_type == "code" and "rl.explore(" in cell.source
}
FITS = "(figure) => figure.scrollWidth <= figure.clientWidth && figure.clientWidth > 300"
INK = """(canvas) => {
    const pixels = canvas.getContext("2d").getImageData(0, 0, 30, canvas.height).data;
    const solid = pixels.filter((red, i) => i % 4 === 0 && pixels[i + 3] > 200);
    return solid.reduce((sum, red) => sum + red, 0) / solid.length;
}"""


def arguments(source):
    """What a cell hands to `explore`, which is not called."""
    body, names = ast.parse(source).body, {"np": np, "rl": rl}
    k = next(k for k, line in enumerate(body) if "rl.explore(" in ast.unparse(line))
    exec(ast.unparse(body[:k]), names)
    names["keep"] = lambda build, x, horizon=math.inf, *, sliders, **_: (build, x, horizon, sliders)
    return eval(ast.unparse(body[k].value).replace("rl.explore", "keep"), names)


def reading(figure):
    text = figure.locator(".reading b").first.inner_text().replace(" × 10", "e")
    return 0 if "too small" in text else float(text.translate(str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789")))


def test_the_front_page_and_eight_chapters_have_sliders():
    assert "index" in CELLS and len(CELLS) >= 9


@pytest.mark.parametrize("name", CELLS)
def test_each_slider_moves_by_keyboard_to_the_solved_value(site, browser, name):
    build, x, horizon, sliders = arguments(CELLS[name])
    path, page = site / "chapters" / f"{name}.html", browser.new_page(viewport={"width": 390, "height": 800})
    page.goto(path.as_uri())
    figure = page.locator("ruin-explorer")
    inputs = figure.get_by_role("slider").all()
    assert len(inputs) == len(sliders) + 1
    for slider in inputs:
        assert figure.evaluate(FITS)
        before = reading(figure), figure.locator("canvas").first.evaluate("(canvas) => canvas.toDataURL()")
        slider.press("ArrowLeft" if int(slider.input_value()) else "ArrowRight")
        *stops, at = (int(each.input_value()) for each in inputs)
        model = build(*(values[k] for values, k in zip(sliders.values(), stops, strict=True)))
        assert reading(figure) == pytest.approx(model.solve(x[at], horizon).value, rel=6e-4, abs=0)
        assert reading(figure) != before[0]
        assert figure.locator("canvas").first.evaluate("(canvas) => canvas.toDataURL()") != before[1]
    page.close()
    added = re.search(r"<style>\.uplot.*?</script>", path.read_text(encoding="utf-8"), re.DOTALL)[0]
    assert len(added.encode()) < 300_000 and "sliders.js" in added


def test_the_axes_follow_the_theme(site, browser):
    page, ink = browser.new_page(), {}
    page.goto((site / "chapters" / "index.html").as_uri())
    for theme in "dark", "light":
        page.evaluate("(theme) => { document.documentElement.dataset.theme = theme }", theme)
        page.evaluate("() => new Promise(requestAnimationFrame)")
        ink[theme] = page.locator("ruin-explorer canvas").first.evaluate(INK)
    page.close()
    assert ink["dark"] > 170 and ink["light"] < 80


@pytest.fixture
def lab(tmp_path, monkeypatch):
    """The address of a JupyterLab of our own, with one notebook."""
    cell = nbformat.v4.new_code_cell("import numpy as np\nimport ruinlib as rl\n" + CELLS["index"])
    kernel = {"kernelspec": {"name": "python3", "display_name": "Python 3"}}
    nbformat.write(nbformat.v4.new_notebook(cells=[cell], metadata=kernel), tmp_path / "try.ipynb")
    for name in "CONFIG", "DATA", "RUNTIME":
        monkeypatch.setenv(f"JUPYTER_{name}_DIR", str(tmp_path / f".{name}"))
    with socket.create_server(("127.0.0.1", 0)) as free:
        port, token = free.getsockname()[1], secrets.token_hex()
    options = [
        *(
            "--no-browser",
            "--allow-root",
            "--ip=127.0.0.1",
            f"--port={port}",
            f"--IdentityProvider.token={token}",
        ),
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
        "--LabApp.extension_manager=readonly",
    ]
    server = subprocess.Popen([sys.executable, "-m", "jupyterlab", *options], cwd=tmp_path)
    while server.poll() is None and not list(tmp_path.glob(".RUNTIME/jpserver-*.json")):
        time.sleep(0.2)
    yield f"http://127.0.0.1:{port}/lab/tree/try.ipynb?token={token}"
    server.terminate()
    server.wait()


def test_the_sliders_work_in_jupyterlab(browser, lab):
    page = browser.new_page()
    page.set_default_timeout(180_000)
    page.goto(lab)
    page.get_by_text("| Idle").wait_for()
    page.locator(".jp-CodeCell .cm-content").press("Shift+Enter")
    figure = page.locator("ruin-explorer")
    for key in "ArrowUp", "ArrowRight":
        figure.get_by_role("slider", name="tail index").press(key)
    model = rl.CramerLundberg(rate=1, claims=rl.Pareto(shape=3, scale=2), loading=0.25)
    assert reading(figure) == pytest.approx(model.solve(1000).value, rel=6e-4)
    page.close()
