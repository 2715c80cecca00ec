
// The slider, and the choice of a vehicle.

const slider = element("slider");
let playing = null;
let chosen = null;

function showClock(frame) {
  const vehicle = scene.vehicles[chosen];
  const mode = vehicle.modes[frame].replace("_", " ");
  element("clock").textContent = `${(scene.times[frame] - vehicle.offset).toFixed(2)} s · ${mode}`;
}

function show(frame) {
  slider.value = frame;
  showClock(frame);
  if (!slider.disabled) moveScene(frame);
}

function choose(index) {
  if (index === chosen) return;
  chosen = index;
  for (const part of document.querySelectorAll("[data-of]")) part.hidden = Number(part.dataset.of) !== index;
  for (const button of document.querySelectorAll("#fleet button")) {
    button.setAttribute("aria-pressed", Number(button.dataset.vehicle) === index);
  }
  showClock(Number(slider.value));
  return drawCharts(index);
}

function markSlider() {
  for (const mark of scene.vehicles.flatMap((vehicle) => vehicle.marks)) {
    const tick = element("marks").appendChild(document.createElement("i"));
    tick.className = mark.colour;
    tick.style.left = `${(100 * mark.frame) / Math.max(slider.max, 1)}%`;
  }
}

// A vehicle's button chooses it, and an incident's link also goes to its time.
function follow({ vehicle, time }) {
  choose(Number(vehicle));
  if (time === undefined) return;
  const timeS = Number(time) + scene.vehicles[chosen].offset;
  pause();
  show(Math.max(scene.times.findLastIndex((each) => each <= timeS + 0.001), 0));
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
slider.value = scene.opening.frame;
markSlider();
slider.addEventListener("input", () => {
  pause();
  show(Number(slider.value));
});
element("play").addEventListener("click", () => (playing === null ? play() : pause()));
element("whole").addEventListener("click", showWhole);
for (const link of document.querySelectorAll("[data-vehicle]")) link.addEventListener("click", () => follow(link.dataset));
choose(scene.opening.vehicle)
  .then(breathe)
  .then(() => drawScene(Number(slider.value)))
  .then(() => {
    for (const id of ["slider", "play", "whole"]) element(id).disabled = false;
    document.body.dataset.drawn = "true";
  });
