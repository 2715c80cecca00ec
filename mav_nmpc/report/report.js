"use strict";

const data = JSON.parse(document.getElementById("data").textContent);
const scene = data.scene;
const FONT = { family: "system-ui, sans-serif", size: 12, color: "#5b6575" };
const OPTIONS = { responsive: true, displaylogo: false };
const ROLES = {
  configured: { name: "obstacles", color: "#9aa7ba", opacity: 0.6 },
  unknown: { name: "true obstacles, not configured", color: "#b9a184", opacity: 0.5 },
  map: { name: "map", color: "#8c99b3", opacity: 0.22 },
  soft: { name: "soft penalty", color: "#e7c860", opacity: 0.2 },
  tracked: { name: "moving obstacles", color: "#ea7c17", opacity: 0.55 },
};
const EYE = [-0.7, -2.1, 1.25];
const LIGHT = { ambient: 0.7, diffuse: 0.55, specular: 0.05, facenormalsepsilon: 0 };

const xyz = ([x, y, z]) => ({ x, y, z });
const element = (id) => document.getElementById(id);

// plotly draws see-through triangles in the order given, so the farthest must come first.
function meshData(vertices, triangles, hovertext) {
  const nearness = (corner) => EYE.reduce((sum, eye, axis) => sum + eye * vertices[axis][corner], 0);
  const depths = triangles[0].map((_, n) => triangles.reduce((sum, corners) => sum + nearness(corners[n]), 0));
  const order = [...depths.keys()].sort((a, b) => depths[a] - depths[b]);
  const [i, j, k] = triangles.map((corners) => order.map((n) => corners[n]));
  return { ...xyz(vertices), i, j, k, hovertext };
}

function meshTrace(role, mesh) {
  const look = { type: "mesh3d", flatshading: true, lighting: LIGHT, hoverinfo: "text" };
  return { ...look, showlegend: true, ...ROLES[role], ...mesh };
}

// Roll, pitch and yaw as in URDF: about the fixed x, then y, then z.
function turned(point, rpy) {
  const result = [...point];
  rpy.forEach((angle, axis) => {
    const [a, b] = [(axis + 1) % 3, (axis + 2) % 3];
    const [cos, sin] = [Math.cos(angle), Math.sin(angle)];
    [result[a], result[b]] = [cos * result[a] - sin * result[b], sin * result[a] + cos * result[b]];
  });
  return result;
}

function changingMesh(frame) {
  const vertices = [[], [], []];
  const triangles = [[], [], []];
  const names = [];
  for (const obstacle of scene.changing) {
    if (!obstacle.placings[frame]) continue;
    const [number, ...pose] = obstacle.placings[frame];
    const form = obstacle.forms[number];
    const first = names.length;
    form.triangles.forEach((corners, n) => corners.forEach((c) => triangles[n].push(first + c)));
    form.vertices[0].forEach((_, n) => {
      const point = turned(form.vertices.map((axis) => axis[n]), pose.slice(3));
      point.forEach((value, axis) => vertices[axis].push(value + pose[axis]));
      names.push(obstacle.name);
    });
  }
  return meshData(vertices, triangles, names);
}

function vehicleBall(frame) {
  const center = scene.path.map((axis) => axis[scene.frames[frame]]);
  const vertices = [[], [], []];
  const triangles = [[], [], []];
  const [rings, around] = [center.includes(null) ? -1 : 10, 16];
  for (let ring = 0; ring <= rings; ring++) {
    for (let n = 0; n < around; n++) {
      const turn = [0, (Math.PI * ring) / rings, (2 * Math.PI * n) / around];
      turned([0, 0, scene.radius], turn).forEach((v, axis) => vertices[axis].push(v + center[axis]));
      const [here, next] = [ring * around + n, ring * around + ((n + 1) % around)];
      if (ring === rings) continue;
      triangles[0].push(here, next);
      triangles[1].push(here + around, here + around);
      triangles[2].push(next, next + around);
    }
  }
  return meshData(vertices, triangles, "vehicle");
}

function pointsSeen(frame) {
  return xyz(scene.points.map((axis) => axis.slice(0, scene.pointsSeen[frame])));
}

// The traces that the slider changes: how each looks, and its data in a frame.
const animated = [
  [meshTrace("tracked", { name: "vehicle", color: "#2563eb", opacity: 1, flatshading: false }), vehicleBall],
];
if (scene.changing.length) animated.push([meshTrace("tracked", {}), changingMesh]);
if (scene.points[0].length) {
  const marker = { size: 1.3, color: "#16966b" };
  animated.push([{ type: "scatter3d", name: "points", mode: "markers", marker, hoverinfo: "skip" }, pointsSeen]);
}

function stillTraces() {
  const traces = scene.still.map((group) => {
    const names = group.names.flatMap((name, n) => Array(group.counts[n]).fill(name));
    return meshTrace(group.role, meshData(group.vertices, group.triangles, names));
  });
  const line = (name, points, style) => ({ type: "scatter3d", name, mode: "lines", line: style, ...xyz(points) });
  const shadow = [scene.path[0], scene.path[1], scene.path[2].map(() => scene.low[2] + 0.005)];
  traces.push({ ...line("", shadow, { color: "#c3cad6", width: 3 }), showlegend: false, hoverinfo: "skip" });
  traces.push({
    ...line("path", scene.path, { color: "#2563eb", width: 5 }),
    customdata: scene.speed,
    hovertemplate: "(%{x}, %{y}, %{z}) at %{customdata} m/s<extra></extra>",
  });
  if (scene.trajectory[0].some((x) => x !== null)) {
    traces.push(line("trajectory", scene.trajectory, { color: "#d23b3b", width: 3, dash: "dash" }));
  }
  if (scene.detours[0].some((x) => x !== null)) {
    traces.push(line("detours", scene.detours, { color: "#ea7c17", width: 8 }));
  }
  if (data.goals.length) {
    const goals = [0, 1, 2].map((axis) => data.goals.map((goal) => goal[axis]));
    const marker = { symbol: "diamond", size: 5, color: "#d23b3b" };
    traces.push({ type: "scatter3d", name: "goals", mode: "markers", marker, ...xyz(goals) });
  }
  return traces;
}

function drawScene(frame) {
  const sizes = scene.high.map((high, axis) => high - scene.low[axis]);
  const box = element("scene");
  // As large as fits, going by how the camera below shows each edge of the box.
  const [across, up] = [sizes[0] + 0.35 * sizes[1], 0.2 * sizes[0] + 0.55 * sizes[1] + 0.85 * sizes[2]];
  const scale = Math.min((1.6 * box.clientWidth) / box.clientHeight / across, 1.75 / up, 3.2 / across);
  const axis = (n) => ({
    range: [scene.low[n], scene.high[n]],
    title: { text: `${"xyz"[n]} (m)` },
    gridcolor: "#dde2ea",
    zeroline: false,
    showspikes: false,
    showbackground: n === 2,
    backgroundcolor: "#f3f5f8",
  });
  const layout = {
    font: FONT,
    margin: { l: 0, r: 0, t: 0, b: 0 },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "top", bgcolor: "rgba(255,255,255,0.7)" },
    scene: {
      xaxis: axis(0), yaxis: axis(1), zaxis: axis(2),
      aspectmode: "manual",
      aspectratio: xyz(sizes.map((size) => size * scale)),
      camera: { eye: xyz(EYE), center: xyz([0, 0, -0.16]) },
      uirevision: "keep",
    },
  };
  const traces = animated.map(([look, at]) => ({ ...look, ...at(frame) }));
  return Plotly.newPlot(box, [...traces, ...stillTraces()], layout, OPTIONS);
}

// Lets the browser paint what is ready, so that the verdict does not wait for the figures.
const breathe = () => new Promise((resume) => setTimeout(resume));

async function drawCharts() {
  const span = [scene.times[0], Math.max(scene.times.at(-1), scene.times[0] + 0.05)];
  const boxes = data.charts.map((chart) => element(chart.key));
  for (const [n, chart] of data.charts.entries()) {
    await breathe();
    const layout = {
      font: FONT,
      margin: { l: 54, r: 46, t: 26, b: 34 },
      showlegend: true,
      legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
      hovermode: "x unified",
      ...chart.layout,
      xaxis: { range: [...span], ticksuffix: " s", gridcolor: "#edf0f4", zeroline: false },
      yaxis: { gridcolor: "#edf0f4", zerolinecolor: "#c3cad6", ...chart.layout.yaxis },
    };
    await Plotly.newPlot(boxes[n], chart.traces, layout, { ...OPTIONS, displayModeBar: false });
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

const slider = element("slider");
let playing = null;

function showClock(frame) {
  element("clock").textContent = `${scene.times[frame].toFixed(2)} s · ${scene.modes[frame].replace("_", " ")}`;
}

function show(frame) {
  slider.value = frame;
  showClock(frame);
  const states = animated.map(([, at]) => at(frame));
  const keys = [...new Set(states.flatMap(Object.keys))];
  const update = Object.fromEntries(keys.map((key) => [key, states.map((state) => state[key])]));
  return Plotly.restyle("scene", update, [...animated.keys()]);
}

function pause() {
  cancelAnimationFrame(playing);
  playing = null;
  element("play").textContent = "Play";
}

// In real time, or faster if that would take over a minute.
function play() {
  const last = scene.times.length - 1;
  let frame = Number(slider.value) === last ? 0 : Number(slider.value);
  const [fromS, startedMs] = [scene.times[frame], performance.now()];
  const rate = Math.max(1, (scene.times[last] - scene.times[0]) / 60);
  const advance = () => {
    const nowS = fromS + (rate * (performance.now() - startedMs)) / 1000;
    while (frame < last && scene.times[frame + 1] <= nowS) frame++;
    if (frame !== Number(slider.value)) show(frame);
    if (frame < last) playing = requestAnimationFrame(advance);
    else pause();
  };
  element("play").textContent = "Pause";
  advance();
}

slider.max = scene.times.length - 1;
slider.value = scene.closest;
showClock(scene.closest);
slider.addEventListener("input", () => {
  pause();
  show(Number(slider.value));
});
element("play").addEventListener("click", () => (playing === null ? play() : pause()));
drawCharts()
  .then(breathe)
  .then(() => drawScene(scene.closest))
  .then(() => {
    slider.disabled = element("play").disabled = false;
    document.body.dataset.drawn = "true";
  });
