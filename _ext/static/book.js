// MathJax does not break lines, and a formula that is cut off can pass for a whole one. So shrink it to fit.
const LEAST_SCALE = 0.68;

function fit(formula, room) {
  const scale = parseFloat(formula.style.fontSize || 100) / 100;
  const natural = formula.getBoundingClientRect().width / scale;
  if (!natural || !room) return;
  const wanted = Math.max(LEAST_SCALE, Math.min(1, Math.floor((50 * room) / natural) / 50));
  if (Math.abs(wanted - scale) > 0.01) formula.style.fontSize = `${100 * wanted}%`;
}

// Browsers would break the line between a formula and its punctuation.
function keepPunctuation(span) {
  const [before, after] = [span.previousSibling, span.nextSibling];
  const text = (node) => (node?.nodeType === Node.TEXT_NODE ? node.data : "");
  const [opening, closing] = [text(before).match(/\(*$/)[0], text(after).match(/^(-th|[.,;:?)])*/)[0]];
  if (!opening && !closing) return;
  const group = Object.assign(document.createElement("span"), { className: "unbroken" });
  if (opening) before.data = before.data.slice(0, -opening.length);
  if (closing) after.data = after.data.slice(closing.length);
  span.replaceWith(group);
  group.append(opening, span, closing);
}

function fitFormulas() {
  const observer = new ResizeObserver((entries) => {
    // Not in this frame: a change of size inside the observer is reported as an error.
    requestAnimationFrame(() => {
      for (const { target, contentRect } of entries) {
        const margin = target.matches("mjx-container") ? 0 : 10;
        target.querySelectorAll("mjx-math").forEach((formula) => fit(formula, contentRect.width - margin));
      }
    });
  });
  document.querySelectorAll("article span.math").forEach(keepPunctuation);
  document.querySelectorAll("article div.math mjx-container, article p:has(span.math)").forEach((box) => {
    if (!box.closest("table")) observer.observe(box);
  });
}

addEventListener("load", () => window.MathJax?.startup?.promise.then(fitFormulas));
