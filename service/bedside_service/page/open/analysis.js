// A file's analysis, from its upload to its library.

import { get, recordingPath } from "../shell/api.js";
import { toast } from "../shell/notices.js";
import { sleep } from "../shell/timers.js";
import { bedAddress, count, duration } from "../shell/words.js";
import { upload } from "./upload.js";

const POLL_MS = 300;

const lines = (text) => text.split("\n").slice(0, -1).map((line) => JSON.parse(line));

/** Rejects with the reason if it fails. Leaving the view does not stop it, and a failure is then a toast. */
export async function analyse(files, query, seconds, { progress, onSent, signal }) {
  let id, failure;
  const onAnswer = (text) => {
    const [recording, outcome] = lines(text);
    id = recording?.id;
    if (outcome?.type === "error") failure = new Error(outcome.detail);
  };
  const sent = upload("files", files, query, { onSent, onAnswer }).then(onAnswer, (error) => {
    if (!id) failure = error; // once there is a recording, the service goes on without this connection
  });
  sent.then(() => failure && signal.aborted && toast(`${query.bed} was not analysed: ${failure.message}`));

  while (!signal.aborted) {
    const recording = id && (await get(recordingPath(id)).catch((error) => error));
    if (recording?.status === 404) {
      await sent;
      failure ??= new Error("The recording is gone: the service stopped, or somebody deleted it.");
    }
    if (signal.aborted) return;
    if (failure) throw failure;
    if (recording?.state === "failed") throw new Error(`The analysis failed: ${recording.error}`);
    if (recording?.state === "closed") return location.assign(bedAddress(id, "library"));
    if (recording?.state) {
      const { seconds_analysed: done, beats } = recording;
      const text = `Analysed ${duration(done)} of ${duration(seconds)} · ${count(beats, "beat")}`;
      progress(done ? text : "Waiting for a worker. A first start takes about a minute.", done / seconds);
    }
    await sleep(POLL_MS);
  }
}
