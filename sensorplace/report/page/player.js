// Plays the held-out steps. player.py describes the data. Without this script, the page shows the typical step.
"use strict";

const GAP = 255;
const STEPS_A_SECOND = 10;
// A short record is slowed down to last this many seconds.
const SHORTEST_PLAY = 5;

const bytesOf = base64 => Uint8Array.from(atob(base64), letter => letter.charCodeAt(0));

async function inflated(base64) {
  const stream = new Response(bytesOf(base64)).body.pipeThrough(new DecompressionStream("deflate"));
  return new Response(stream).arrayBuffer();
}

// Gives a function that paints one step on a screen's three canvases.
async function painterOf(screen, steps) {
  const canvases = [...screen.querySelectorAll("canvas")];
  const { width, height } = canvases[0];
  const corners = Number(screen.dataset.corners);
  const count = Number(screen.dataset.painted);
  const buffer = await inflated(screen.dataset.film);
  const nodes = new Uint16Array(buffer, 0, corners * count);
  const weights = new Uint8Array(buffer, nodes.byteLength, corners * count);
  const painted = new Uint8Array(buffer, weights.byteOffset + weights.length, width * height);
  const frames = new Uint8Array(buffer, painted.byteOffset + painted.length);
  const frameLength = frames.length / canvases.length / steps;
  const palettes = canvases.map(canvas => new Uint32Array(bytesOf(canvas.dataset.palette).buffer));
  const image = new ImageData(width, height);
  const colours = new Uint32Array(image.data.buffer);

  // The weighted mean of a pixel's nodes, unless most of its weight falls on gaps.
  function shade(frame, pixel) {
    let total = 0;
    let known = 0;
    for (let entry = pixel; entry < nodes.length; entry += count) {
      const value = frame[nodes[entry]];
      if (value !== GAP) {
        total += weights[entry] * value;
        known += weights[entry];
      }
    }
    return known < 128 ? GAP : Math.round(total / known);
  }

  return step => canvases.forEach((canvas, panel) => {
    const frame = frames.subarray((panel * steps + step) * frameLength);
    let pixel = 0;
    for (let place = 0; place < painted.length; place++) {
      if (painted[place]) colours[place] = palettes[panel][shade(frame, pixel++)];
    }
    canvas.getContext("2d").putImageData(image, 0, 0);
  });
}

async function start(player) {
  const slider = player.querySelector("input");
  const button = player.querySelector("button");
  const steps = Number(slider.max) + 1;
  const painters = await Promise.all([...player.querySelectorAll(".screen")].map(screen => painterOf(screen, steps)));
  const texts = [...player.querySelectorAll("[data-steps]")].map(part => [part, JSON.parse(part.dataset.steps)]);
  let timer = null;

  function show() {
    const step = Number(slider.value);
    painters.forEach(paint => paint(step));
    for (const [part, words] of texts) part.textContent = words[step];
    for (const cursor of player.querySelectorAll(".cursor")) {
      cursor.setAttribute("d", `M${100 * step / (steps - 1)} 0v100`);
    }
  }

  function advance() {
    slider.value = (Number(slider.value) + 1) % steps;
    show();
  }

  function pause() {
    clearInterval(timer);
    timer = null;
    button.textContent = "Play";
  }

  function play() {
    timer = setInterval(advance, 1000 / Math.min(STEPS_A_SECOND, steps / SHORTEST_PLAY));
    button.textContent = "Pause";
    advance();
  }

  button.addEventListener("click", () => (timer === null ? play() : pause()));
  slider.addEventListener("input", () => {
    pause();
    show();
  });
  addEventListener("beforeprint", pause);
  show();
  player.classList.add("ready");
}

if ("DecompressionStream" in window) start(document.querySelector(".player"));
