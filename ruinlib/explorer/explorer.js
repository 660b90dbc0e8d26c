// <ruin-explorer>: sliders over curves that are already computed. Probabilities come as logarithms to base 10.
(() => {
  if (customElements.get("ruin-explorer")) return;
  const SOLVED = "#2b8fd0", FORMULA = "#e06c12", FAINT = "#88888877", GRID = "#88888833";
  const HEIGHT = 240, FONT = "12px system-ui, sans-serif";

  const make = (tag, properties, ...children) => {
    const element = Object.assign(document.createElement(tag), properties);
    element.append(...children);
    return element;
  };
  const raised = (n) => [...`${n}`].map((sign) => "⁰¹²³⁴⁵⁶⁷⁸⁹"[sign] ?? "⁻").join("");
  const plain = (value) => value.toLocaleString("en", { maximumSignificantDigits: 4 });
  const power = (n) => (Math.abs(n) < 3 ? plain(10 ** n) : `10${raised(n)}`);
  function written(log) {
    if (log > -3 && log < 3) return (10 ** log).toPrecision(4);
    let exponent = Math.floor(log);
    if ((10 ** (log - exponent)).toFixed(3) === "10.000") exponent += 1;
    return `${(10 ** (log - exponent)).toFixed(3)} × 10${raised(exponent)}`;
  }
  function wholeNumbers(plot, axis, low, high) {
    const step = Math.ceil((high - low) / 6), found = [];
    for (let n = Math.ceil(low / step - 1e-9) * step; n <= high + 1e-9; n += step) found.push(n + 0);
    return found;
  }
  const powers = { splits: wholeNumbers, values: (plot, ticks) => ticks.map(power) };

  class Explorer extends HTMLElement {
    connectedCallback() {
      if (!this.curves) this.build();
      this.resizes = new ResizeObserver(() => requestAnimationFrame(() => this.fit()));
      this.resizes.observe(this);
      // A canvas does not follow the theme by itself. The book marks its theme on <html>, and JupyterLab on <body>.
      this.themes = new MutationObserver(() => this.plots.forEach((plot) => plot.redraw(true, true)));
      for (const node of [document.documentElement, document.body]) this.themes.observe(node, { attributes: true });
    }

    disconnectedCallback() {
      this.resizes.disconnect();
      this.themes.disconnect();
    }

    build() {
      const { sliders, x, geometric, decades, ratios } = (this.curves = JSON.parse(this.dataset.curves));
      this.replaceChildren();
      this.inputs = sliders.map((slider) => this.addSlider(slider));
      this.panels = [make("div"), make("div")];
      this.append(make("div", { className: "panels" }, ...this.panels));
      const capitals = x.map((u) => plain(u));
      this.capital = this.addSlider({ label: "read at the capital", stops: capitals, start: x.length >> 1 });
      this.reading = make("div", { className: "reading", role: "status" });
      this.key = make("div", { className: "key" });
      this.append(this.reading, this.key);
      this.positions = geometric ? x.map(Math.log10) : x;
      this.first = this.setting();
      const ratioTicks = { splits: () => ratios.map(Math.log10), values: () => ratios.map(String) };
      this.plots = [
        this.addPlot(0, "probability", decades, powers, { stroke: "#888", dash: [2, 3], width: 1.5 }),
        this.addPlot(1, "probability / formula", [ratios[0], ratios.at(-1)].map(Math.log10), ratioTicks, { show: false }),
      ];
      this.update();
    }

    addSlider({ label, stops, start }) {
      const input = make("input", { type: "range", min: 0, max: stops.length - 1, value: start, ariaLabel: label });
      input.dataset.lmSuppressShortcuts = true; // or JupyterLab takes the arrow keys for itself
      const shown = make("span");
      const show = () => (shown.textContent = input.ariaValueText = stops[input.value]);
      input.addEventListener("input", () => (show(), this.update()));
      show();
      this.append(make("label", {}, make("span", {}, label), input, shown));
      return input;
    }

    addPlot(k, title, range, ticks, guide) {
      const axis = { stroke: () => getComputedStyle(this).color, font: FONT, grid: { stroke: GRID, width: 1 } };
      const across = this.curves.geometric ? powers : {};
      const line = (style) => ({ width: 2, pxAlign: false, points: { show: false }, ...style });
      const options = {
        title, width: 300, height: HEIGHT, padding: [10, 16, 0, 0], legend: { show: false }, cursor: { show: false },
        scales: { x: { time: false }, y: { range } },
        axes: [{ ...axis, ...across, size: 28, label: "capital", labelFont: FONT, labelSize: 20 }, { ...axis, ...ticks }],
        series: [
          {}, line(guide), line({ stroke: FAINT }), line({ stroke: FORMULA, dash: [7, 5] }),
          line({ stroke: SOLVED, width: 2.5 }), { stroke: SOLVED, points: { show: true, size: 9, fill: SOLVED } },
        ],
      };
      Object.assign(this.panels[k], { role: "img", ariaLabel: `The ${title} against the capital, as read out below` });
      return new uPlot(options, [this.positions], this.panels[k]);
    }

    setting() {
      return this.inputs.reduce((row, input) => row * (+input.max + 1) + +input.value, 0);
    }

    fit() {
      this.plots.forEach((plot, k) => {
        const width = this.panels[k].clientWidth;
        if (width && width !== plot.width) plot.setSize({ width, height: HEIGHT });
      });
    }

    update() {
      const { solved, formula, x, notes, noteOf } = this.curves, row = this.setting(), at = +this.capital.value;
      const ratio = (k) => solved[k].map((log, i) => (log === null || formula[k][i] === null ? null : log - formula[k][i]));
      const level = (value) => x.map(() => value), point = (curve) => curve.map((log, i) => (i === at ? log : null));
      const [left, right] = this.plots, now = ratio(row);
      left.setData([this.positions, level(-Math.log10(200)), solved[this.first], formula[row], solved[row], point(solved[row])]);
      right.setData([this.positions, level(null), ratio(this.first), level(0), now, point(now)]);
      const value = make("b", {}, solved[row][at] === null ? "too small to compute" : written(solved[row][at]));
      this.reading.replaceChildren(`At the capital ${plain(x[at])} the probability is `, value, ".");
      if (now[at] !== null) this.reading.append(" That is ", make("b", {}, written(now[at])), " times the formula.");
      this.key.textContent = `Solid: solved. Dashed: the formula. Grey: where the sliders began. Dotted: 1 in 200. ${notes[noteOf[row]]}`;
    }
  }
  customElements.define("ruin-explorer", Explorer);
})();
