// Work that repeats until a view's signal ends it.

const FRAME_MS = 30; // a trace moves 3 px in this time; drawing more often only warms the tablet

export const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

/** Run `task` now, and again `ms` after each time that it has finished. */
export async function repeat(signal, ms, task) {
  while (!signal.aborted) {
    await task();
    await sleep(ms);
  }
}

export function animate(signal, draw) {
  let last = -Infinity;
  const frame = (now) => {
    if (signal.aborted) return;
    requestAnimationFrame(frame);
    if (now - last < FRAME_MS) return;
    last = now;
    draw();
  };
  requestAnimationFrame(frame);
}
