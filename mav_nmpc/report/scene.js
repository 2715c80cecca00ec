// The 3D view. This file, charts.js and report.js are joined into one script, in that order.
"use strict";

const data = JSON.parse(document.getElementById("data").textContent);
const scene = data.scene;
const FONT = { family: "system-ui, sans-serif", size: 12, color: "#5b6575" };
// plotly's toolbar is left out, since one of its buttons sends the figure to a cloud.
const OPTIONS = { responsive: true, displayModeBar: false };
const MARKS = { red: "#d11f1f", amber: "#e08a00" };
const ROLES = {
  configured: { name: "obstacles", color: "#9aa7ba", opacity: 0.45 },
  unknown: { name: "unseen obstacles", color: "#b9a184", opacity: 0.5 },
  map: { name: "map", color: "#8c99b3", opacity: 0.22 },
  soft: { name: "soft penalty", color: "#e7c860", opacity: 0.2 },
  tracked: { name: "moving obstacles", color: "#ea7c17", opacity: 0.55 },
};
const EYE = [-0.7, -2.1, 1.45];
const LOOK_AT = [0, 0, -0.25]; // The near edge of the floor needs more room than the far one.
const HALF_VIEW_RAD = Math.PI / 8; // plotly fixes this.
const TURN_RAD_PER_PX = 0.01;
const MOST_LABELS = 4;
const SLOP_PX = 8;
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

function vehicleBall(vehicle, frame) {
  const center = vehicle.places.map((axis) => axis[frame]);
  const vertices = [[], [], []];
  const triangles = [[], [], []];
  const [rings, around] = [center.includes(null) ? -1 : 10, 16];
  for (let ring = 0; ring <= rings; ring++) {
    for (let n = 0; n < around; n++) {
      const turn = [0, (Math.PI * ring) / rings, (2 * Math.PI * n) / around];
      turned([0, 0, vehicle.radius], turn).forEach((v, axis) => vertices[axis].push(v + center[axis]));
      const [here, next] = [ring * around + n, ring * around + ((n + 1) % around)];
      if (ring === rings) continue;
      triangles[0].push(here, next);
      triangles[1].push(here + around, here + around);
      triangles[2].push(next, next + around);
    }
  }
  return meshData(vertices, triangles, vehicle.name);
}

function pointsSeen(frame) {
  return xyz(scene.points.map((axis) => axis.slice(0, scene.pointsSeen[frame])));
}

function vehicleLabels(frame) {
  const above = (vehicle, axis) => vehicle.places[axis][frame] + (axis === 2 ? vehicle.radius : 0);
  const place = (vehicle, axis) => (vehicle.places[axis][frame] === null ? null : above(vehicle, axis));
  return xyz([0, 1, 2].map((axis) => scene.vehicles.map((vehicle) => place(vehicle, axis))));
}

// The traces that the slider changes: how each looks, and its data in a frame.
const isFleet = scene.vehicles.length > 1;
const animated = scene.vehicles.map((vehicle) => [
  meshTrace("tracked", { name: vehicle.name, color: vehicle.colour, opacity: 1, flatshading: false, showlegend: !isFleet }),
  (frame) => vehicleBall(vehicle, frame),
]);
if (isFleet) {
  const text = scene.vehicles.map((vehicle) => vehicle.name);
  const textfont = { size: 13, color: scene.vehicles.map((vehicle) => vehicle.colour) };
  animated.push([{ type: "scatter3d", mode: "text", text, textfont, showlegend: false, hoverinfo: "skip" }, vehicleLabels]);
}
if (scene.changing.length) animated.push([meshTrace("tracked", {}), changingMesh]);
if (scene.points[0].length) {
  const marker = { size: 1.3, color: "#16966b" };
  animated.push([{ type: "scatter3d", name: "points", mode: "markers", marker, hoverinfo: "skip" }, pointsSeen]);
}

const columns = (points) => [0, 1, 2].map((axis) => points.map((point) => point[axis]));
const isKnown = (points) => points[0].some((x) => x !== null);

function pathTraces(vehicle) {
  const line = (name, points, style) => ({ type: "scatter3d", name, mode: "lines", line: style, ...xyz(points) });
  const shadow = [vehicle.path[0], vehicle.path[1], vehicle.path[2].map(() => scene.low[2] + 0.015)];
  const traces = [
    { ...line("", shadow, { color: "#c3cad6", width: 3 }), showlegend: false, hoverinfo: "skip" },
    {
      ...line(isFleet ? vehicle.name : "path", vehicle.path, { color: vehicle.colour, width: 5 }),
      showlegend: true,
      customdata: vehicle.speed,
      hovertemplate: "(%{x}, %{y}, %{z}) at %{customdata} m/s<extra></extra>",
    },
  ];
  const extra = (trace) => traces.push({ ...trace, showlegend: !isFleet });
  if (isKnown(vehicle.trajectory)) extra(line("trajectory", vehicle.trajectory, { color: "#1c2430", width: 3, dash: "dash" }));
  if (isKnown(vehicle.detours)) extra(line("detours", vehicle.detours, { color: "#ea7c17", width: 8 }));
  if (vehicle.goals.length) {
    const marker = { symbol: "diamond", size: 5, color: vehicle.colour };
    extra({ type: "scatter3d", name: "goals", mode: "markers", marker, ...xyz(columns(vehicle.goals)) });
  }
  return traces;
}

// Each vehicle's gravest incident is named, clear of the ball that may hide its mark.
function markLabels() {
  const gravest = scene.vehicles.map((vehicle) => vehicle.marks[0]).filter((mark) => mark && !mark.place.includes(null));
  return gravest.slice(0, MOST_LABELS).map((mark, n) => ({
    ...xyz(mark.place),
    text: mark.text,
    font: { size: 12, color: "#fff" },
    bgcolor: MARKS[mark.colour],
    arrowcolor: MARKS[mark.colour],
    arrowwidth: 1.5,
    ax: 0,
    ay: n % 2 ? 30 + 12 * n : -44 - 12 * n,
  }));
}

function markTraces() {
  const names = { red: "failures", amber: "warnings" };
  return Object.keys(names).flatMap((colour) => {
    const marks = scene.vehicles.flatMap((vehicle) => vehicle.marks.filter((mark) => mark.colour === colour));
    if (!marks.length) return [];
    return [{
      type: "scatter3d",
      name: names[colour],
      mode: "markers",
      marker: { symbol: "circle-open", size: colour === "red" ? 11 : 7, color: MARKS[colour] },
      hovertext: marks.map((mark) => `${mark.text} at ${mark.time.toFixed(1)} s`),
      hoverinfo: "text",
      ...xyz(columns(marks.map((mark) => mark.place))),
    }];
  });
}

function stillTraces() {
  const obstacles = scene.still.map((group) => {
    const names = group.names.flatMap((name, n) => Array(group.counts[n]).fill(name));
    return meshTrace(group.role, meshData(group.vertices, group.triangles, names));
  });
  return [...obstacles, ...scene.vehicles.flatMap(pathTraces), ...markTraces()];
}

const dot = (a, b) => a.reduce((sum, value, axis) => sum + value * b[axis], 0);
const unit = (vector) => vector.map((value) => value / Math.hypot(...vector));

// The largest scale at which the camera sees every corner of the box, with room for the labels.
function fittingScale(sizes, aspect) {
  const back = unit(EYE);
  const right = unit([-back[1], back[0], 0]);
  const up = [-back[2] * right[1], back[2] * right[0], back[0] * right[1] - back[1] * right[0]];
  const slope = Math.tan(HALF_VIEW_RAD);
  // Each side of the picture is a plane through the eye, which has this outward normal.
  const sides = [[right, 0.8 * aspect * slope], [up, 0.88 * slope]].flatMap(([way, share]) =>
    [1, -1].map((sign) => way.map((value, axis) => sign * value + share * back[axis])),
  );
  const eye = EYE.map((value, axis) => value + LOOK_AT[axis]);
  return Math.min(...sides.map((side) => dot(side, eye) / dot(side.map(Math.abs), sizes.map((size) => size / 2))));
}

function wholeView() {
  const sizes = scene.high.map((high, axis) => high - scene.low[axis]);
  const { width, height } = element("scene").querySelector("canvas")?.getBoundingClientRect() ?? { width: 1, height: 1 };
  const scale = fittingScale(sizes, width / height);
  return {
    "scene.aspectratio": xyz(sizes.map((size) => size * scale)),
    "scene.camera": { eye: xyz(EYE.map((value, axis) => value + LOOK_AT[axis])), center: xyz(LOOK_AT), up: xyz([0, 0, 1]) },
  };
}

const showWhole = () => Plotly.relayout("scene", wholeView());

async function drawScene(frame) {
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
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
    scene: { xaxis: axis(0), yaxis: axis(1), zaxis: axis(2), aspectmode: "manual", dragmode: "turntable", annotations: markLabels() },
  };
  const traces = animated.map(([look, at]) => ({ ...look, ...at(frame) }));
  await Plotly.newPlot("scene", [...traces, ...stillTraces()], layout, OPTIONS);
  await showWhole();
  steerByTouch(element("scene"));
}

function moveScene(frame) {
  const states = animated.map(([, at]) => at(frame));
  const keys = [...new Set(states.flatMap(Object.keys))];
  const update = Object.fromEntries(keys.map((key) => [key, states.map((state) => state[key])]));
  return Plotly.restyle("scene", update, [...animated.keys()]);
}

// plotly would keep the page from scrolling, so it is not told of touches.
function hideTouches(box) {
  for (const kind of ["touchstart", "touchmove", "touchend"]) {
    box.addEventListener(kind, (event) => event.stopPropagation(), { capture: true, passive: true });
  }
}

// A swipe that begins sideways turns the camera, and a pinch zooms. One up or down scrolls the page.
function steerByTouch(box) {
  const fingers = new Map();
  const gap = ([a, b]) => Math.hypot(a.clientX - b.clientX, a.clientY - b.clientY);
  let isTurning = false; // The browser sends a few moves of a swipe before it begins to scroll.
  hideTouches(box);
  box.addEventListener("pointerdown", (event) => {
    if (event.pointerType === "touch") fingers.set(event.pointerId, event);
    isTurning = fingers.size > 1;
  });
  for (const kind of ["pointerup", "pointercancel"]) box.addEventListener(kind, (event) => fingers.delete(event.pointerId));
  box.addEventListener("pointermove", (event) => {
    const last = fingers.get(event.pointerId);
    if (!last) return;
    isTurning ||= Math.abs(event.clientX - last.clientX) > Math.max(Math.abs(event.clientY - last.clientY), SLOP_PX);
    if (!isTurning) return;
    const before = [...fingers.values()];
    fingers.set(event.pointerId, event);
    const { eye, center } = box.layout.scene.camera;
    const [x, y, z] = ["x", "y", "z"].map((axis) => eye[axis] - center[axis]);
    let distance = Math.hypot(x, y, z);
    let azimuth = Math.atan2(y, x);
    let elevation = Math.asin(z / distance);
    if (fingers.size > 1) {
      distance *= (gap(before) + 1) / (gap([...fingers.values()]) + 1);
    } else {
      azimuth -= TURN_RAD_PER_PX * (event.clientX - last.clientX);
      elevation = Math.min(Math.max(elevation + TURN_RAD_PER_PX * (event.clientY - last.clientY), 0), 1.5);
    }
    const away = turned([distance, 0, 0], [0, -elevation, azimuth]);
    Plotly.relayout(box, { "scene.camera.eye": xyz(["x", "y", "z"].map((axis, n) => center[axis] + away[n])) });
  });
}
