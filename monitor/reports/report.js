// Draws the charts of the chosen subject and view. Names reach the page only as text.
(() => {
  const [subject, view, chosen, charts] = ["subject", "view", "chosen", "charts"].map((id) =>
    document.getElementById(id),
  );
  if (!charts) return;
  const packed = document.querySelectorAll('script[type="application/gzip"]');
  const AXIS = { gridcolor: "#e6e9ed", zerolinecolor: "#c5cbd3", automargin: true, exponentformat: "none" };
  const CONFIG = {
    displaylogo: false,
    modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]],
  };

  function unpack(script) {
    const bytes = Uint8Array.from(atob(script.textContent), (each) => each.charCodeAt(0));
    const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
    return new Response(stream).json();
  }

  function add(parent, name, properties) {
    return parent.appendChild(Object.assign(document.createElement(name), properties));
  }

  function draw(chart, traces) {
    const figure = add(charts, "figure", { className: chart.wide ? "wide" : "" });
    add(figure, "h4", { textContent: chart.title });
    if (!chart.traces.length) return add(figure, "p", { className: "missing", textContent: chart.reading });
    const plot = add(figure, "div", { className: "plot" });
    add(figure, "figcaption", { textContent: chart.reading });
    // Fixed sizes, because a browser prints without waiting for a chart to be drawn again.
    const layout = {
      width: chart.wide ? 960 : 468,
      height: 330,
      margin: { l: 64, r: 14, t: 34, b: 48 },
      font: { family: "system-ui, sans-serif", size: 13, color: "#1c2430" },
      legend: { orientation: "h", x: 0, y: 1.02, yanchor: "bottom", font: { size: 12 } },
      showlegend: true,
      bargap: 0,
      xaxis: { ...AXIS, ...chart.x },
      yaxis: { ...AXIS, ...chart.y },
    };
    return Plotly.newPlot(plot, chart.traces.map((index) => traces[index]), layout, CONFIG);
  }

  async function show() {
    const name = subject.selectedOptions[0].textContent;
    const { views, traces } = await unpack(packed[subject.selectedIndex]);
    const kept = Math.max(0, views.findIndex((each) => each.name === view.value));
    view.replaceChildren(...views.map((each, at) => new Option(each.name, each.name, false, at === kept)));
    charts.querySelectorAll(".plot").forEach((plot) => Plotly.purge(plot));
    charts.replaceChildren();
    chosen.textContent = `${name}, ${views[kept].name}`;
    await Promise.all(views[kept].charts.map((chart) => draw(chart, traces)));
  }

  // One drawing at a time, so that a slow one cannot finish under a later choice's name.
  let queue = Promise.resolve();
  let waiting = 0;
  function request() {
    waiting += 1;
    charts.ariaBusy = "true";
    queue = queue
      .then(() => waiting === 1 && show())
      .catch((error) => {
        charts.textContent = `The charts could not be drawn: ${error}`;
        console.error(error);
      })
      .finally(() => (charts.ariaBusy = String(--waiting > 0)));
  }
  subject.onchange = view.onchange = request;
  request();
})();
