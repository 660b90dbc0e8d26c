"""The built book in a real browser. TeX errors and script errors pass the build unnoticed."""

import re
from pathlib import Path
from urllib.parse import unquote, urlparse
from urllib.request import url2pathname

import pytest

ROOT = Path(__file__).parents[2]
PAGES = re.findall(r"(?:file|root): (\S+)", (ROOT / "_toc.yml").read_text(encoding="utf-8"))

INSPECT = """async () => {
    if (window.MathJax?.startup) await MathJax.startup.promise;
    for (let frame = 0; frame < 4; frame++) await new Promise(requestAnimationFrame);
    const article = document.querySelector("article"), all = (query) => [...article.querySelectorAll(query)];
    const prose = article.cloneNode(true);
    prose.querySelectorAll("pre, code, dt.sig, mjx-container, script, style").forEach((node) => node.remove());
    return {
        "TeX errors": all('mjx-merror, mjx-assistive-mml mtext[mathcolor="red"]').map((e) => e.textContent),
        "unrendered mathematics": all(".math").filter((e) => !e.querySelector("mjx-container")).map((e) => e.textContent),
        "stray markup": prose.textContent.match(/.{0,30}(\\$|`|\\*\\*|:::).{0,30}/g) ?? [],
        "broken images": all("img").filter((e) => !e.naturalWidth).map((e) => e.src),
        "images without alt text": all("img").filter((e) => e.alt.length < 20 || e.alt.endsWith(".png")).map((e) => e.src),
        "formulas cut off": all("div.math mjx-container")
            .filter((e) => e.querySelector("mjx-math").offsetWidth > e.clientWidth + 1).map((e) => e.textContent),
        "wider than a phone": [document.documentElement.scrollWidth].filter((width) => width > innerWidth + 1),
    };
}"""


def is_dead(link):
    address = urlparse(link)
    target = Path(url2pathname(address.path))
    anchor = f'id="{unquote(address.fragment)}"'
    return not target.exists() or (address.fragment and anchor not in target.read_text(encoding="utf-8"))


@pytest.mark.parametrize("name", PAGES)
def test_page(site, browser, name):
    page, errors, outside = browser.new_page(viewport={"width": 390, "height": 800}), [], []
    page.on("pageerror", lambda error: errors.append(str(error)))
    page.on("requestfailed", lambda request: errors.append(request.url))
    page.route(re.compile("^https?:"), lambda route: (outside.append(route.request.url), route.abort()))
    page.goto((site / f"{name}.html").as_uri())
    faults = page.evaluate(INSPECT) | {"script errors": errors, "outside requests": outside}
    links = set(page.eval_on_selector_all("article a[href]", "links => links.map((a) => a.href)"))
    faults["dead links"] = [link for link in links if link.startswith("file:") and is_dead(link)]
    page.close()
    assert {kind: found for kind, found in faults.items() if found} == {}
