
// The charts against time, of the vehicle that is chosen.

// Lets the browser paint what is ready, so that the verdict does not wait for the figures.
const breathe = () => new Promise((resume) => setTimeout(resume));

function chartBox(chart, vehicle) {
  const section = document.createElement("section");
  const title = section.appendChild(document.createElement("h2"));
  title.innerHTML = isFleet ? `${vehicle.name}: ` : ""; // The name has been escaped for plotly.
  title.append(chart.title);
  const box = section.appendChild(document.createElement("div"));
  box.id = chart.key;
  box.className = "chart";
  hideTouches(box);
  return box;
}

function markLine(mark) {
  const line = { color: MARKS[mark.colour], width: mark.colour === "red" ? 2 : 1 };
  return { type: "line", x0: mark.time, x1: mark.time, yref: "paper", y0: 0, y1: 1, opacity: 0.6, line };
}

async function drawCharts(index) {
  const vehicle = scene.vehicles[index];
  const span = [scene.times[0], Math.max(scene.times.at(-1), scene.times[0] + 0.05)];
  const boxes = data.charts[index].map((chart) => chartBox(chart, vehicle));
  element("charts").querySelectorAll(".js-plotly-plot").forEach((box) => Plotly.purge(box));
  element("charts").replaceChildren(...boxes.map((box) => box.parentElement));
  for (const [n, chart] of data.charts[index].entries()) {
    await breathe();
    if (!boxes[n].isConnected) return; // Another vehicle has been chosen meanwhile.
    const layout = {
      font: FONT,
      margin: { l: 54, r: chart.layout.yaxis2 ? 46 : 8, t: 26, b: 34 },
      showlegend: true,
      legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
      hovermode: "x unified",
      shapes: vehicle.marks.map(markLine),
      ...chart.layout,
      xaxis: { range: span.map((time) => time - vehicle.offset), ticksuffix: " s", gridcolor: "#edf0f4", zeroline: false },
      yaxis: { gridcolor: "#edf0f4", zerolinecolor: "#c3cad6", ...chart.layout.yaxis },
    };
    await Plotly.newPlot(boxes[n], chart.traces, layout, OPTIONS);
  }
  // A zoom in time on one chart is a zoom on all. A double click undoes it.
  let following = false;
  for (const box of boxes) {
    box.on("plotly_relayout", async (change) => {
      if (following || !Object.keys(change).some((key) => key.startsWith("xaxis"))) return;
      following = true;
      const others = boxes.filter((other) => other !== box);
      await Promise.all(others.map((other) => Plotly.relayout(other, { "xaxis.range": [...box.layout.xaxis.range] })));
      following = false;
    });
  }
}
