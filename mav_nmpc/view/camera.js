// The camera of the 3D scene, which is viser's page in a frame.
// This file, arrows.js and panel.js are joined into one script, in that order.
"use strict";

const element = (id) => document.getElementById(id);
const frame = element("scene");
const EYE = [-0.55, -0.7, 0.5];
const FILLED_SHARE = 0.9;
const HIDE_VISERS_PANEL = "body * { visibility: hidden !important } body canvas { visibility: visible !important }";

// viser keeps its three.js objects here. pyproject.toml holds it to a release that does.
function viewer() {
  const parts = frame.contentWindow.__viserMutable;
  return parts?.cameraControl && parts.nodeRefFromName[""] ? parts : null;
}

// The time at which the view's process made what the scene shows.
const sceneTime = () => viewer()?.nodePoseData["/clock"]?.position[0] ?? -Infinity;

// A place of the world, in the frame of three.js.
function inScene(place) {
  return viewer().nodeRefFromName[""].localToWorld(viewer().camera.position.clone().set(...place));
}

// Where a place is in the picture, in pixels; or null if it is behind the camera.
function pixelOf(place) {
  const { x, y, z } = inScene(place).project(viewer().camera);
  return Math.abs(z) < 1 ? [((1 + x) * frame.clientWidth) / 2, ((1 - y) * frame.clientHeight) / 2] : null;
}

const camera = {
  mode: "all", // It keeps "all" in view, "follows" the chosen vehicle, or is "free".
  box: null, // This only grows, or the camera would sway with whatever moves.

  set(mode) {
    this.mode = mode;
    this.box = null;
    element("show-all").setAttribute("aria-pressed", mode === "all");
    element("follow").setAttribute("aria-pressed", mode === "follows");
  },

  update(box, followed) {
    if (this.mode === "follows" && followed) viewer().cameraControl.moveTo(...inScene(followed).toArray(), true);
    if (this.mode !== "all" || !box) return;
    const [low, high] = this.box ?? box;
    this.box = [low.map((value, n) => Math.min(value, box[0][n])), high.map((value, n) => Math.max(value, box[1][n]))];
    this.fit(...this.box);
  },

  // Backs away from the box's centre until every corner is in the picture.
  fit(low, high) {
    const centre = inScene(low.map((value, n) => (value + high[n]) / 2));
    const back = inScene(EYE).normalize();
    const right = inScene([0, 0, 1]).cross(back).normalize();
    const up = back.clone().cross(right);
    const slope = FILLED_SHARE * Math.tan((viewer().camera.fov * Math.PI) / 360);
    const aspect = frame.clientWidth / frame.clientHeight;
    const distances = [...Array(8).keys()].map((bits) => {
      const corner = inScene(low.map((value, n) => ((bits >> n) & 1 ? high[n] : value))).sub(centre);
      return corner.dot(back) + Math.max(Math.abs(corner.dot(right)) / aspect, Math.abs(corner.dot(up))) / slope;
    });
    const eye = centre.clone().addScaledVector(back, Math.max(...distances));
    // The scene is drawn only when something changes, so a camera that is in place is left alone.
    const control = viewer().cameraControl;
    if (control.getPosition(eye.clone(), true).distanceTo(eye) < 0.01) return;
    control.setLookAt(...eye.toArray(), ...centre.toArray(), true);
  },

  // The user has taken hold of it.
  release() {
    if (this.mode === "all") this.set("free");
  },
};

// viser has no setting for any of this. A see-through wall would hide some of what is behind it.
function tidyScene() {
  const page = frame.contentDocument;
  if (!page.getElementById("ours")) {
    page.hasFocus = () => true; // viser reconnects only while it has the focus, which the panel takes.
    frame.contentWindow.dispatchEvent(new Event("focus"));
    page.head.append(Object.assign(page.createElement("style"), { id: "ours", textContent: HIDE_VISERS_PANEL }));
  }
  viewer().scene.traverse(({ material }) => {
    if (material?.isMeshStandardMaterial) material.depthWrite = !material.transparent;
  });
}

camera.set("all");
element("show-all").addEventListener("click", () => camera.set("all"));
element("follow").addEventListener("click", () => camera.set(camera.mode === "follows" ? "free" : "follows"));
