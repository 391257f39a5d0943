// A sharp canvas that fills its parent, and the colours of the style sheet.

import { el } from "../shell/dom.js";

const colours = new Map();

export function colour(name) {
  if (!colours.has(name)) {
    colours.set(name, getComputedStyle(document.documentElement).getPropertyValue(`--${name}`));
  }
  return colours.get(name);
}

export class Canvas {
  /** In CSS pixels; 0 until the element has been laid out. */
  width = 0;
  height = 0;

  /** `onresize` must draw again, since a new size wipes a canvas. */
  constructor(description, onresize) {
    this.element = el("canvas", { role: "img", ariaLabel: description });
    this.context = this.element.getContext("2d");
    new ResizeObserver(([{ contentRect }]) => {
      this.ratio = devicePixelRatio;
      this.width = Math.floor(contentRect.width);
      this.height = Math.floor(contentRect.height);
      this.element.width = Math.round(this.width * this.ratio);
      this.element.height = Math.round(this.height * this.ratio);
      this.context.scale(this.ratio, this.ratio);
      this.context.lineJoin = "round";
      this.context.textBaseline = "middle";
      if (this.width) onresize();
    }).observe(this.element);
  }

  clear() {
    this.context.clearRect(0, 0, this.width, this.height);
  }

  box(name, x, y, width, height) {
    this.context.fillStyle = colour(name);
    this.context.fillRect(x, y, width, height);
  }

  text(name, text, x, y, { align = "left", size = 11, bold = false, fit } = {}) {
    this.context.font = `${bold ? "700 " : ""}${size}px system-ui, sans-serif`;
    this.context.textAlign = align;
    this.context.fillStyle = colour(name);
    this.context.fillText(text, x, y, fit);
  }

  /** An axis's title, which reads upwards. */
  upright(name, text, x, y) {
    this.context.save();
    this.context.translate(x, y);
    this.context.rotate(-Math.PI / 2);
    this.text(name, text, 0, 0, { align: "center", size: 10 });
    this.context.restore();
  }

  /** Stroke the path that `trace(context)` lays. */
  stroke(name, width, trace) {
    this.context.beginPath();
    trace(this.context);
    this.context.strokeStyle = colour(name);
    this.context.lineWidth = width;
    this.context.stroke();
  }

  within(x, y, width, height, draw) {
    this.context.save();
    this.context.beginPath();
    this.context.rect(x, y, width, height);
    this.context.clip();
    draw();
    this.context.restore();
  }
}
