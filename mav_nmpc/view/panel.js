
// The list of vehicles, the orders, and the link to the view's process.

const CUT_OFF_MS = 1500;
const RECONNECT_MS = 1000;
const GIVE_UP_MS = 10000; // A link that has died without closing would otherwise be waited for for minutes.
const READING_MS = 4000; // A refusal stays this long, even if its flight has just ended.
const OVER_THE_GROUND_M = 1.0; // The arrows wait this far above a vehicle that stands.
const REASONS_UP_TO = 3; // With more vehicles, only the chosen one and those in trouble give theirs.
const HINT = "Drag the arrows or type a goal, in metres.";
const boxes = [...document.querySelectorAll(".goal input")];

let socket = null;
let state = null;
let cutOffTimer = null;
let giveUpTimer = null;
let chosenName = sessionStorage.getItem("chosen"); // Only the user changes it, once there is one.
let edited = false; // What the user has put in the boxes stays there until it has been sent.
let beforeDrag = null;
let lastOrder = null;
let orderCount = 0;
let keptUntilMs = 0;

const chosen = () => state?.vehicles.find((vehicle) => vehicle.name === chosenName);
const isLive = () => document.body.className === "";
const metres = (value) => (Math.round(100 * value) / 100 + 0).toFixed(2);

// Text is replaced only when it changes, or a tap that has begun on it would be lost.
function write(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

function say(text, kind = "") {
  element("answer").textContent = text;
  element("answer").className = kind;
  keptUntilMs = kind === "refused" ? performance.now() + READING_MS : 0;
}

function fillBoxes(texts) {
  boxes.forEach((box, n) => box.value !== texts[n] && (box.value = texts[n]));
}

// With nothing typed, the boxes hold the vehicle's goal, or else where it is.
function offerGoal(vehicle) {
  const lift = [0, 0, vehicle?.airborne ? 0 : OVER_THE_GROUND_M];
  const place = vehicle?.goal ?? vehicle?.position?.map((value, n) => value + lift[n]);
  fillBoxes(place ? place.map(metres) : ["", "", ""]);
}

function choose(name) {
  arrows.cancel();
  chosenName = name;
  sessionStorage.setItem("chosen", name);
  edited = false;
  document.activeElement.closest("#controls *")?.blur();
  offerGoal(chosen());
}

function rowOf(vehicle, index) {
  const list = element("vehicles");
  let row = [...list.children].find((each) => each.dataset.name === vehicle.name);
  if (!row) {
    row = element("row").content.firstElementChild.cloneNode(true);
    row.dataset.name = vehicle.name;
    row.addEventListener("click", () => vehicle.name !== chosenName && (choose(vehicle.name), showPanel()));
    list.insertBefore(row, list.children[index] ?? null);
  }
  return row;
}

function showPanel() {
  const { vehicles } = state;
  for (const row of [...element("vehicles").children]) {
    if (!vehicles.some((vehicle) => vehicle.name === row.dataset.name)) row.remove();
  }
  vehicles.forEach((vehicle, index) => {
    const row = rowOf(vehicle, index);
    const isChosen = vehicle.name === chosenName;
    const explains = isChosen || vehicle.isAlarming || vehicles.length <= REASONS_UP_TO;
    row.style.setProperty("--own", vehicle.isSilent ? "#969ba5" : vehicle.colour);
    row.classList.toggle("alarming", vehicle.isAlarming);
    row.setAttribute("aria-pressed", isChosen);
    write(row.querySelector("b"), vehicle.label);
    write(row.querySelector(".mode"), vehicle.mode);
    write(row.querySelector(".place"), vehicle.position?.map(metres).join(", ") ?? "");
    write(row.querySelector(".why"), explains ? vehicle.reason : "");
    write(row.querySelector(".fault"), vehicle.faults.join("\n"));
  });
  // The list may be too short to show them, and its rows must not move under a finger.
  const alarms = vehicles.filter((vehicle) => vehicle.isAlarming).map(({ label, mode }) => `${label}: ${mode}`);
  write(element("alarms"), alarms.join("\n"));
  write(element("waiting"), vehicles.length ? "" : state.whileEmpty);
  // The end of a long name is what tells it from the others.
  const name = chosen() ? chosenName.replace(/^.+(.{18})$/, "…$1") : "(choose a vehicle)";
  write(element("land"), `Land ${name}`.trim());
  element("controls").hidden = !state.control;
}

function takeState(next) {
  const before = chosen();
  const isOn = (vehicle) => next.vehicles.some(({ name, run }) => name === vehicle.name && run === vehicle.run);
  if (state && !state.vehicles.some(isOn)) camera.box = null;
  if (lastOrder?.isAnswered && !isOn(lastOrder.vehicle) && performance.now() > keptUntilMs) {
    lastOrder = null;
    say(HINT);
  }
  state = next;
  const name = chosenName ?? state.vehicles[0]?.name;
  if (name !== undefined && !(before && isOn(before))) choose(name);
  if (chosen()?.isSilent) arrows.cancel();
  if (!edited && !boxes.includes(document.activeElement)) offerGoal(chosen());
  showPanel();
  const isSceneOld = 1000 * (state.time - sceneTime()) > CUT_OFF_MS;
  if (isSceneOld) write(element("link"), "The 3D picture is not up to date. The list and the buttons are. If this lasts, reload.");
  document.body.className = isSceneOld ? "old-scene" : "";
  clearTimeout(cutOffTimer);
  cutOffTimer = setTimeout(cutOff, CUT_OFF_MS);
}

function cutOff() {
  arrows.cancel();
  element("link").textContent = "Cut off. What you see is old, and orders will be dropped.";
  document.body.className = "cut-off";
}

// An order names its vehicle, what is in the boxes, and the state that was on the page.
function order(kind) {
  const vehicle = chosen();
  if (!vehicle) return say("Not sent: choose a vehicle in the list.", "refused");
  const number = ++orderCount;
  const goal = boxes.map((box) => box.value);
  lastOrder = { number, vehicle, kind, goal, isAnswered: socket.readyState !== WebSocket.OPEN };
  if (lastOrder.isAnswered) return say("Not sent: the page is cut off.", "refused");
  socket.send(JSON.stringify({ number, kind, goal, vehicle: vehicle.name, run: vehicle.run, seen: state.time }));
  say("Sending…");
}

function takeAnswer({ number, accepted, message }) {
  if (number !== lastOrder?.number) return;
  const { vehicle, kind, goal } = lastOrder;
  lastOrder.isAnswered = true;
  say(vehicle.name ? `${vehicle.name}: ${message}` : message, accepted ? "accepted" : "refused");
  const isAsSent = vehicle.name === chosenName && boxes.every((box, n) => box.value === goal[n]);
  if (accepted && kind === "goal" && isAsSent && !arrows.drag) edited = false;
}

function connect() {
  const expectWord = () => {
    clearTimeout(giveUpTimer);
    giveUpTimer = setTimeout(disconnect, GIVE_UP_MS);
  };
  socket = new WebSocket(`${location.origin.replace("http", "ws")}/panel`);
  socket.onopen = () => socket.send("");
  socket.onclose = disconnect;
  socket.onmessage = ({ data }) => {
    const message = JSON.parse(data);
    expectWord();
    if (message.answer) return takeAnswer(message.answer);
    socket.send("");
    takeState(message.state);
  };
  expectWord();
}

function disconnect() {
  clearTimeout(giveUpTimer);
  socket.onopen = socket.onclose = socket.onmessage = null;
  socket.close();
  cutOff();
  if (lastOrder && !lastOrder.isAnswered) {
    lastOrder.isAnswered = true;
    say("The link broke before the answer came.", "refused");
  }
  setTimeout(connect, RECONNECT_MS);
}

function drawFrame() {
  requestAnimationFrame(drawFrame);
  if (!viewer()) return;
  tidyScene();
  if (!state) return;
  const vehicle = chosen();
  if (!arrows.drag) camera.update(state.box, vehicle?.position);
  // This only places the arrows. What is flown is read from the text, by `orders.py`.
  const place = boxes.map(({ value }) => (/^[-+\d.,]+$/.test(value.trim()) ? Number(value.replace(",", ".")) : NaN));
  const mayDrag = state.control && vehicle && !vehicle.isSilent && isLive() && place.every(Number.isFinite);
  arrows.draw(mayDrag ? place : null, state.box?.[0][2] ?? 0);
}

arrows.onMove = (place) => {
  beforeDrag ??= { edited, texts: boxes.map((box) => box.value) };
  edited = true;
  fillBoxes(place.map(metres));
};
arrows.onCancel = () => {
  if (!beforeDrag) return;
  edited = beforeDrag.edited;
  fillBoxes(beforeDrag.texts);
  beforeDrag = null;
};
// A finger that was meant to turn the scene may land on an arrow, so it needs a tap as well.
arrows.onDrop = (isTouch) => {
  beforeDrag = null;
  if (isTouch) say("Tap “Fly to this goal” to go there.");
  else order("goal");
};
for (const box of boxes) {
  box.addEventListener("input", () => {
    edited = true;
    if (lastOrder?.isAnswered) say(HINT);
  });
}
for (const button of document.querySelectorAll("[data-order]")) {
  button.addEventListener("keydown", (event) => event.repeat && event.preventDefault());
  button.addEventListener("click", () => {
    button.blur(); // Space and Enter would otherwise give the order again.
    arrows.cancel();
    order(button.dataset.order);
  });
}
say(HINT);
connect();
drawFrame();
