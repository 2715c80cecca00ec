
// The arrows with which a goal is dragged. They are drawn over the scene, and take no events: those
// go to the camera, but for one finger or the left button alone on an arrow.

const ARROW_PX = 70;
const HUB_PX = 16; // An arrow begins this far from the goal, where the three would overlap.
const GRIP_PX = 14;
const CLICK_PX = 6;
const ASTRAY_PX = 30; // A drag that is further across its arrow than this, and than along it, is none.
const LEAST_FORESHORTENING = 0.25; // An arrow that points at the camera would move a goal wildly.

const arrows = {
  place: null,
  shown: [], // For each axis: its start and direction in the picture, and its pixels to a metre.
  drag: null,
  pointers: new Set(),
  onMove: (place) => {},
  onDrop: (isTouch) => {},
  onCancel: () => {},

  draw(place, floorM) {
    this.place = place;
    const origin = place && pixelOf(place);
    element("arrows").style.display = origin ? "" : "none";
    this.shown = [];
    if (!origin) return;
    const perMetre = [0, 1, 2].map((axis) => {
      const near = pixelOf(place.map((value, n) => value + (n === axis ? 0.01 : 0))) ?? origin;
      return near.map((value, n) => (value - origin[n]) / 0.01);
    });
    const longest = Math.max(...perMetre.map((way) => Math.hypot(...way)));
    this.shown = perMetre.map((way, axis) => {
      const scale = Math.hypot(...way);
      const arrow = scale > LEAST_FORESHORTENING * longest ? { origin, scale, way: way.map((value) => value / scale) } : null;
      drawArrow(element(`arrow-${"xyz"[axis]}`), arrow, this.drag?.axis === axis);
      return arrow;
    });
    drawLine(element("plumb"), origin, pixelOf([place[0], place[1], floorM]) ?? origin);
  },

  axisAt({ clientX, clientY }) {
    const distances = this.shown.map((arrow) => {
      if (!arrow) return Infinity;
      const [x, y] = [clientX - arrow.origin[0], clientY - arrow.origin[1]];
      const along = Math.min(Math.max(x * arrow.way[0] + y * arrow.way[1], HUB_PX), ARROW_PX);
      return Math.hypot(x - along * arrow.way[0], y - along * arrow.way[1]);
    });
    return Math.min(...distances) <= GRIP_PX ? distances.indexOf(Math.min(...distances)) : null;
  },

  press(event) {
    if (!event.isTrusted) return;
    if (event.isPrimary) this.pointers.clear();
    this.pointers.add(event.pointerId);
    if (this.drag) {
      // It is a pinch, and the camera has yet to hear of its first finger.
      const { last, target } = this.drag;
      this.cancel();
      target.dispatchEvent(new PointerEvent("pointerdown", last));
    }
    const isPlain = event.buttons === 1 && !(event.ctrlKey || event.shiftKey || event.altKey || event.metaKey);
    const axis = isPlain && this.pointers.size === 1 ? this.axisAt(event) : null;
    if (axis === null) return camera.release();
    event.stopPropagation();
    event.target.setPointerCapture(event.pointerId);
    this.drag = { axis, arrow: this.shown[axis], from: this.place, first: event, last: event, target: event.target, movedPx: 0 };
  },

  move(event) {
    const drag = this.drag;
    if (!drag) event.target.style?.setProperty("cursor", this.axisAt(event) === null ? "" : "grab");
    if (event.pointerId !== drag?.first.pointerId) return;
    if (event.buttons !== 1) return this.cancel();
    drag.last = event;
    const [x, y] = [event.clientX - drag.first.clientX, event.clientY - drag.first.clientY];
    drag.movedPx = x * drag.arrow.way[0] + y * drag.arrow.way[1];
    const acrossPx = Math.abs(x * drag.arrow.way[1] - y * drag.arrow.way[0]);
    if (acrossPx > Math.max(ASTRAY_PX, Math.abs(drag.movedPx))) return this.cancel();
    this.onMove(drag.from.map((value, n) => value + (n === drag.axis ? drag.movedPx / drag.arrow.scale : 0)));
  },

  lift(event) {
    this.pointers.delete(event.pointerId);
    if (event.pointerId !== this.drag?.first.pointerId) return;
    const isInside = event.clientX >= 0 && event.clientX < frame.clientWidth && event.clientY >= 0 && event.clientY < frame.clientHeight;
    if (event.type === "pointercancel" || !isInside || Math.abs(this.drag.movedPx) < CLICK_PX) return this.cancel();
    this.drag = null;
    this.onDrop(event.pointerType !== "mouse");
  },

  cancel() {
    if (!this.drag) return;
    this.drag = null;
    this.onCancel();
  },
};

function drawLine(line, [x1, y1], [x2, y2]) {
  for (const [key, value] of Object.entries({ x1, y1, x2, y2 })) line.setAttribute(key, value);
}

function drawArrow(group, arrow, isHeld) {
  group.style.display = arrow ? "" : "none";
  group.classList.toggle("held", isHeld);
  if (!arrow) return;
  const [line, ...knob] = group.children;
  const at = (pixels) => arrow.origin.map((value, n) => value + pixels * arrow.way[n]);
  drawLine(line, at(HUB_PX), at(ARROW_PX));
  for (const part of knob) part.setAttribute("transform", `translate(${at(ARROW_PX)})`);
}

function listenToScene(scene) {
  const listen = (kind, handle) => scene.addEventListener(kind, handle, { capture: true });
  listen("pointerdown", (event) => arrows.press(event));
  listen("pointermove", (event) => arrows.move(event));
  listen("pointerup", (event) => arrows.lift(event));
  listen("pointercancel", (event) => arrows.lift(event));
  listen("wheel", () => (arrows.cancel(), camera.release()));
  listen("keydown", (event) => (event.key === "Escape" ? arrows.cancel() : camera.release()));
  scene.addEventListener("blur", () => arrows.cancel());
}

frame.addEventListener("load", () => listenToScene(frame.contentWindow));
addEventListener("keydown", (event) => event.key === "Escape" && arrows.cancel());
