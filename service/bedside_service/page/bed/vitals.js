// The figures above the paper, for the time at its right edge: the pressure from the wave, and the numerics.

import { ApiError, get } from "../shell/api.js";
import { el, setData } from "../shell/dom.js";
import { isWave, pressureText, readings } from "../shell/figures.js";
import { repeat } from "../shell/timers.js";
import { clock } from "../shell/words.js";

const EVERY_MS = 1000;
const BEATS_SECONDS = 8; // over which the pressure is the beats' median
const LOOK_BACK = 300; // s, for a past numeric
const DATED_AFTER = 15; // s; an older reading is shown with its time

const numbersOf = (channels, wanted) => channels.flatMap((channel, index) => (wanted(channel) ? [index] : []));

async function pressures({ path, recording }, end) {
  const waves = numbersOf(recording.channels, (channel) => channel.kind === "bp" && isWave(channel));
  const one = async (channel) => {
    const { typical, units } = await get(`${path}/pressures`, { start: end - BEATS_SECONDS, end, channel });
    const title = `${recording.channels[channel].name} wave`;
    return { title, units, time: end, pressure: typical ?? {}, text: typical ? pressureText(typical) : "--" };
  };
  return Promise.all(waves.map(one));
}

async function pastNumerics({ path, recording }, end) {
  const slow = numbersOf(recording.channels, (channel) => !isWave(channel));
  if (!slow.length) return [];
  const wanted = slow.map((channel) => `channel=${channel}`).join("&");
  const { channels } = await get(`${path}/waveform?${wanted}`, { start: end - LOOK_BACK, end, grid: true });
  return channels.flatMap(({ name, units, fs, start, samples }) => {
    const last = samples.findLastIndex((value) => value !== null);
    return last < 0 ? [] : [{ name, units, time: start + last / fs, value: samples[last] }];
  });
}

export function vitalsBar(bed, player, signal) {
  const element = el("dl.vitals.live", { ariaLabel: "Pressures and numerics", hidden: true });
  const figure = (now) => (reading) => {
    const dated = now - reading.time > DATED_AFTER ? `at ${clock(bed.recording, reading.time)}` : "";
    const note = el("small", {}, [reading.units, dated].filter(Boolean).join(" "));
    const title = reading.title === "HR" ? "Device's HR" : reading.title; // ours is in the heading
    const parts = [el("dt", {}, title), el("dd", {}, reading.text, " ", note)];
    return el("div", { "data-pressure": reading.pressure !== null }, ...parts);
  };
  let shown = null;
  repeat(signal, EVERY_MS, async () => {
    const { recording } = bed;
    const { paused } = player;
    const now = paused ? player.time : recording.seconds_received;
    setData(element, "stale", recording.stale && !paused);
    const state = paused ? now : JSON.stringify([now, recording.beats, recording.numerics]);
    if (state === shown) return;
    try {
      const kept = now > Math.max(recording.expired_before.samples, recording.expired_before.beats);
      const numerics = !kept ? [] : paused ? await pastNumerics(bed, now) : recording.numerics;
      const figures = [...(kept ? await pressures(bed, now) : []), ...readings(numerics, now)];
      element.replaceChildren(...figures.map(figure(now)));
      shown = state;
    } catch (error) {
      if (!(error instanceof ApiError)) throw error;
      element.replaceChildren(); // the paper says why
      shown = null;
    }
    element.hidden = !element.children.length;
  });
  return element;
}
