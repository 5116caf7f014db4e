// Draws one floor: its plan, its locations, and the assets gliding between their positions.

import { Camera, distance } from "./camera.js";
import { link } from "./dom.js";
import { NO_PLAN, areas, around, project, roundLength } from "./geometry.js";
import { UNKNOWN, colourOf, counted, short, title } from "./words.js";

const FONT = 'system-ui, "Segoe UI", Roboto, "Liberation Sans", sans-serif';
const GLIDE = matchMedia("(prefers-reduced-motion: reduce)").matches ? 1 : 220; // milliseconds
const MOST_NAMES = 300;

export class FloorMap {
  /** `onPicture` is called when a plan's picture has come or failed, after which `fault` may say what is wrong with it. */
  constructor(canvas, onPicture) {
    Object.assign(this, { canvas, onPicture, pen: canvas.getContext("2d"), dots: new Map(), plan: NO_PLAN, areas: [], references: [] });
    this.camera = new Camera(canvas, {
      onMove: () => this.redraw(),
      onPoint: (spot) => {
        this.pointed = spot && this.dotAt(spot);
        canvas.classList.toggle("pointing", Boolean(this.pointed));
        this.redraw();
      },
      onPick: (spot) => {
        const dot = this.dotAt(spot), area = this.areaAt(spot);
        location.hash = dot ? link("tag", dot.answer.tag) : area ? link("location", area.location) : "";
      },
    });
    new ResizeObserver(() => this.redraw()).observe(canvas);
  }

  /** `assets` are those with a position on this floor. `isLit` says which of them stand out. */
  update({ site, floor, assets, chosen, chosenLocation, track, isLit, alerted }) {
    if (site !== this.site || floor !== this.floor) this.open(site, floor);
    const dots = new Map();
    for (const answer of assets) {
      const goal = project(this.plan, answer);
      dots.set(answer.tag, { answer, goal, at: this.dots.get(answer.tag)?.at ?? goal, lit: isLit(answer), alerted: alerted.has(answer.tag) });
    }
    const trail = track.filter((row) => row.floor === floor).map((row) => project(this.plan, row));
    Object.assign(this, { dots, chosenLocation, trail });
    if (!this.picture && !this.references.length) this.widen([...dots.values()].map((dot) => dot.goal));
    if (chosen !== this.chosen && dots.has(chosen)) this.camera.reveal(dots.get(chosen).goal);
    this.chosen = dots.has(chosen) ? chosen : null;
    this.redraw();
  }

  open(site, floor) {
    const plan = site.plans.find((each) => each.floor === floor) ?? NO_PLAN;
    const references = site.references.filter((each) => each.floor === floor).map((each) => ({ ...each, at: project(plan, each) }));
    if (floor !== this.floor) Object.assign(this.camera, { zoom: 1, shift: [0, 0] });
    Object.assign(this, { site, floor, plan, references, areas: areas(references), picture: null, fault: null, seen: [], dots: new Map() });
    this.camera.box = around(references.map((each) => each.at), 0.08);
    if (!plan.picture) return;
    const picture = new Image();
    picture.onload = () => {
      if (this.plan !== plan) return;
      this.picture = picture;
      this.camera.box = around([[0, 0], [picture.width, picture.height], ...references.map((each) => each.at)], 0.01);
      const outside = references.filter(({ at: [x, y] }) => Math.min(x, y, picture.width - x, picture.height - y) < -1).length;
      this.fault = outside && `The picture leaves out ${counted(outside, "reference tag")}: check the plan's origin, scale, x and y.`;
      this.onPicture();
    };
    picture.onerror = () => {
      if (this.plan !== plan) return;
      this.fault = "The plan's picture could not be shown.";
      this.onPicture();
    };
    picture.src = `${location.origin}${location.pathname}${plan.picture}#${Date.now()}`;
  }

  /** With nothing else to go by, the floor is wherever assets have been. */
  widen(points) {
    if (!points.length) return;
    const box = around([...this.seen, ...points], 0);
    this.seen = [box.slice(0, 2), box.slice(2)];
    this.camera.box = around(this.seen, 0.1);
  }

  dotAt(spot) {
    let nearest = null, least = 18;
    for (const dot of this.dots.values()) {
      const gap = distance(this.camera.screen(dot.at), spot);
      if (gap < least) [nearest, least] = [dot, gap];
    }
    return nearest;
  }

  areaAt(spot) {
    const { k, offset } = this.camera;
    this.pen.resetTransform();
    return this.areas.find((area) => this.pen.isPointInPath(area.path, (spot[0] - offset[0]) / k, (spot[1] - offset[1]) / k));
  }

  redraw() {
    this.frame ??= requestAnimationFrame((now) => {
      this.frame = null;
      if (this.canvas.hidden || !this.site) return;
      const share = 1 - Math.exp(-Math.min(now - (this.drawn ?? 0), 100) / GLIDE);
      this.drawn = now;
      this.camera.measure();
      for (const dot of this.dots.values()) {
        const isFar = this.dots.size <= 2000 && distance(dot.at, dot.goal) * this.camera.k > 0.5;
        dot.at = isFar ? dot.at.map((value, axis) => value + (dot.goal[axis] - value) * share) : dot.goal;
        if (isFar) this.redraw();
      }
      this.draw();
    });
  }

  draw() {
    const { pen, canvas, camera } = this, ratio = devicePixelRatio;
    const [width, height] = camera.size.map((side) => Math.round(side * ratio));
    if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
    pen.resetTransform();
    pen.clearRect(0, 0, width, height);
    pen.setTransform(ratio * camera.k, 0, 0, ratio * camera.k, ratio * camera.offset[0], ratio * camera.offset[1]);
    this.drawGround();
    pen.setTransform(ratio, 0, 0, ratio, 0, 0);
    pen.lineJoin = pen.lineCap = "round";
    pen.textBaseline = "middle";
    pen.fillStyle = "#5a677580";
    for (const [x, y] of this.references.map((each) => camera.screen(each.at))) pen.fillRect(x - 1.5, y - 1.5, 3, 3);
    this.taken = [[0, camera.size[1] - 30, 125, camera.size[1]]]; // by the scale
    const named = this.drawAssets();
    this.drawAreaNames();
    this.drawAssetNames(named);
    this.drawScale();
  }

  drawGround() {
    const { pen } = this;
    pen.globalAlpha = 0.55;
    if (this.picture) pen.drawImage(this.picture, 0, 0, this.picture.width, this.picture.height);
    for (const area of this.areas) {
      pen.globalAlpha = area.location === this.chosenLocation ? 0.3 : 0.1;
      pen.fillStyle = colourOf(area.location);
      pen.fill(area.path);
    }
    pen.globalAlpha = 1;
  }

  drawAreaNames() {
    const size = this.camera.size[0] < 500 ? 10 : 13;
    this.pen.font = `700 ${size}px ${FONT}`;
    for (const area of this.areas.slice(0, MOST_NAMES)) {
      const [x, y] = this.camera.screen(area.middle), text = area.location.slice(0, 30);
      const spots = [0, -18, 18, -36, 36].map((down) => [x - this.pen.measureText(text).width / 2, y + down]);
      this.name(text, spots, colourOf(area.location));
    }
  }

  /** Returns the dots that should be named. */
  drawAssets() {
    const { pen, camera } = this, isSmall = camera.size[0] < 500;
    const size = this.dots.size > 500 ? 3.5 : isSmall ? 5.5 : 7.5;
    const marked = [...new Set([this.chosen, this.pointed?.answer.tag])].map((tag) => this.dots.get(tag)).filter(Boolean);
    const others = [...this.dots.values()].filter((dot) => !marked.includes(dot) && camera.sees(camera.screen(dot.at)));
    const colour = ({ answer }) => (answer.stale ? UNKNOWN : colourOf(answer.location));
    const disc = (dot, radius, fill, line, weight) => {
      pen.beginPath();
      pen.arc(...camera.screen(dot.at), radius, 0, 2 * Math.PI);
      Object.assign(pen, { fillStyle: fill, strokeStyle: line, lineWidth: weight });
      pen.fill();
      pen.stroke();
    };
    for (const dot of marked) disc(dot, (dot.answer.radius / this.plan.scale) * camera.k, `${colour(dot)}2b`, colour(dot), 1.25);
    if (this.dots.has(this.chosen)) this.drawTrail(this.dots.get(this.chosen).at);
    const lit = others.filter((dot) => dot.lit);
    for (const dot of [...others.filter((dot) => !dot.lit), ...lit, ...marked]) {
      const isMarked = marked.includes(dot), { stale } = dot.answer;
      pen.globalAlpha = dot.lit || isMarked ? 1 : 0.25;
      if (dot.alerted) disc(dot, 1.7 * size + 2 * isMarked, "#b92b2722", "#b92b27", 1.5);
      disc(dot, size + 2 * isMarked, stale ? "#fff" : colour(dot), isMarked ? "#16283b" : stale ? UNKNOWN : "#fff", size / 3.5);
    }
    pen.globalAlpha = 1;
    const named = [...marked, ...(lit.length <= MOST_NAMES ? lit : [])];
    for (const [x, y] of named.map((dot) => camera.screen(dot.at))) this.taken.push([x - size, y - size, x + size, y + size]);
    return named.map((dot) => ({ dot, gap: size + 5, isMarked: marked.includes(dot) }));
  }

  drawAssetNames(named) {
    const { pen, camera } = this;
    pen.font = `600 ${camera.size[0] < 500 ? 10.5 : 12}px ${FONT}`;
    for (const { dot, gap, isMarked } of named) {
      const [x, y] = camera.screen(dot.at), text = short(title(dot.answer)), width = pen.measureText(text).width;
      const spots = [[x + gap, y], [x - gap - width, y], [x - width / 2, y - gap - 5], [x - width / 2, y + gap + 5]];
      this.name(text, spots, "#1b2530", isMarked);
    }
  }

  drawTrail(end) {
    const { pen } = this, points = [end, ...this.trail.slice(1)].map((point) => this.camera.screen(point));
    Object.assign(pen, { strokeStyle: "#16283b", lineWidth: 2 });
    points.slice(1).forEach((point, index) => {
      pen.globalAlpha = 0.7 * (1 - index / points.length);
      pen.beginPath();
      pen.moveTo(...points[index]);
      pen.lineTo(...point);
      pen.stroke();
    });
  }

  /** Writes at the first of the spots that is free, if any is. */
  name(text, spots, colour, must = false) {
    const { pen } = this, width = pen.measureText(text).width;
    const boxAt = ([x, y]) => [x - 1, y - 7, x + width + 1, y + 7];
    const isFree = (a) => this.camera.sees(a.slice(0, 2)) && this.camera.sees(a.slice(2))
      && !this.taken.some((b) => a[0] < b[2] && b[0] < a[2] && a[1] < b[3] && b[1] < a[3]);
    const spot = spots.find((each) => isFree(boxAt(each))) ?? (must && spots[0]);
    if (!spot) return;
    this.taken.push(boxAt(spot));
    Object.assign(pen, { strokeStyle: "#ffffffe6", lineWidth: 3.5, fillStyle: colour });
    pen.strokeText(text, ...spot);
    pen.fillText(text, ...spot);
  }

  drawScale() {
    const { pen, plan, camera } = this, each = camera.k / plan.scale, length = roundLength(110 / each), y = camera.size[1] - 13;
    Object.assign(pen, { font: `11.5px ${FONT}`, fillStyle: "#5a6775" });
    pen.fillRect(14, y, length * each, 1.5);
    for (const x of [14, 13 + length * each]) pen.fillRect(x, y - 4, 1.5, 5);
    this.name(`${length} ${plan.unit}`, [[20, y - 9]], "#5a6775", true);
  }
}
