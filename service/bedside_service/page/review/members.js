// The beats of the chosen card, each marked in a strip of the ECG around it.

import { Excerpt } from "../draw/excerpt.js";
import { Paper } from "../draw/paper.js";
import { get } from "../shell/api.js";
import { button, el } from "../shell/dom.js";
import { reportUnlessOffline } from "../shell/notices.js";
import { sleep } from "../shell/timers.js";
import { bedAddress, clock } from "../shell/words.js";

const PAGE = 4; // strips
const CONTEXT = 5; // s on either side of the beat
const SETTLE_MS = 200; // someone who is keying through the cards does not want each one's strips

function leadOf({ channels }, group) {
  const isEcg = ({ kind }) => kind === "ecg";
  const named = channels.findIndex((channel) => isEcg(channel) && channel.name === group.lead);
  return named >= 0 ? named : Math.max(channels.findIndex(isEcg), 0);
}

async function strip(recording, lead, beat) {
  const rr = beat.rr === null ? "" : ` · RR ${Math.round(1000 * beat.rr)} ms`;
  const caption = el("span", {}, `${clock(recording, beat.time)} · ${recording.channels[lead].name}${rr}`);
  if (beat.time < recording.expired_before.samples) {
    return el("p.member", {}, caption, el("span.muted", {}, "Its samples have expired."));
  }
  const paper = new Paper(recording, lead);
  const excerpt = await Excerpt.fetch(recording, beat.time - CONTEXT, beat.time + CONTEXT, lead);
  paper.draw(excerpt, beat.time, { mark: beat.time, centred: true });
  const href = bedAddress(recording.id, "monitor", beat.time);
  return el("a.member", { href, title: "Show on the monitor" }, caption, paper.element);
}

/** The beat with this index, in a list that is empty if it has expired. */
export async function beatAt(bed, index) {
  const { items } = await get(`${bed.path}/beats`, { after: index ? index - 1 : null, limit: 1 });
  return items.filter((beat) => beat.index === index);
}

export class Members {
  #bed;
  #source;
  #signal;
  #list = el("div.member-list");
  #turn = 0;

  constructor(bed, source, signal) {
    this.#bed = bed;
    this.#source = source;
    this.#signal = signal;
    const heading = el("header.panel-heading", {}, el("h2", {}, "Members in context"));
    this.element = el("aside.panel.members", { hidden: true }, heading, this.#list);
  }

  async show(group) {
    const turn = ++this.#turn;
    this.element.hidden = !group;
    this.#list.ariaBusy = true;
    await sleep(SETTLE_MS);
    if (group && this.#wanted(turn)) this.#load(group, null, turn);
  }

  #wanted(turn) {
    return turn === this.#turn && !this.#signal.aborted;
  }

  async #load(group, cursor, turn) {
    const { recording } = this.#bed;
    try {
      const { items, next } = await this.#source.members(group, cursor, PAGE);
      const strips = await Promise.all(items.map((beat) => strip(recording, leadOf(recording, group), beat)));
      if (!this.#wanted(turn)) return;
      if (cursor === null) this.#list.replaceChildren();
      this.#list.append(...strips);
      this.#list.ariaBusy = false;
      if (next === null) return;
      const more = button("Show more", () => {
        more.remove();
        this.#load(group, next, turn);
      });
      this.#list.append(more);
    } catch (error) {
      reportUnlessOffline("The members were not loaded")(error);
    }
  }
}
