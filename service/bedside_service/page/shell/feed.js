// A live feed that notices when it has died, and heals.

import { address, identify, session, signOut } from "./api.js";
import { setConnected } from "./notices.js";
import { sleep } from "./timers.js";

const SILENCE_MS = 6000; // the service speaks at least every 2 s
const FIRST_RETRY_MS = 400;
const LAST_RETRY_MS = 3000;
const FINISHED = [1000, 4404]; // close codes: the recording has ended; it has been deleted

function protocols() {
  if (!session.token) return ["bedside"];
  const encoded = btoa(session.token).replaceAll("+", "-").replaceAll("/", "_").replaceAll("=", "");
  return ["bedside", `bearer.${encoded}`];
}

export class Feed {
  #options;
  #socket = null;

  /** `query()` is asked at each connection. A feed that is `endless` takes no close as final. */
  constructor(options) {
    this.#options = options;
    options.signal?.addEventListener("abort", () => {
      // Closing a socket that is still connecting is logged as an error, so that one closes once it opens.
      if (this.#socket?.readyState === WebSocket.OPEN) this.#socket.close();
      setConnected(this, true);
    });
    this.#run();
  }

  send(message) {
    if (this.#socket?.readyState === WebSocket.OPEN) this.#socket.send(JSON.stringify(message));
  }

  async #run() {
    const { signal, endless } = this.#options;
    let delay = FIRST_RETRY_MS;
    while (!signal?.aborted) {
      const { code, heard } = await this.#listen();
      if (signal?.aborted || (!endless && FINISHED.includes(code))) break;
      setConnected(this, false);
      delay = heard ? FIRST_RETRY_MS : Math.min(2 * delay, LAST_RETRY_MS);
      await sleep(delay * (1 + Math.random() / 2));
      // A browser is not told why a handshake failed, so ask whether the token still holds.
      identify(session.token).then(
        (identity) => identity.role || signOut(),
        () => {},
      );
    }
    setConnected(this, true);
  }

  /** One connection, from its opening to its close or silence. */
  #listen() {
    const { path, query, signal, onopen, onmessage, onrefusal } = this.#options;
    const url = address(path, query());
    url.protocol = url.protocol.replace("http", "ws");
    const socket = (this.#socket = new WebSocket(url, protocols()));
    return new Promise((resolve) => {
      let heard = false;
      const end = ({ code } = {}) => {
        clearTimeout(watchdog);
        socket.onmessage = socket.onclose = null;
        socket.close();
        resolve({ code, heard });
      };
      let watchdog = setTimeout(end, SILENCE_MS);
      socket.onopen = () => (signal?.aborted ? end() : onopen?.());
      socket.onclose = end;
      socket.onmessage = (event) => {
        const message = JSON.parse(event.data);
        if (message.type === "error") return onrefusal?.(message);
        heard = true;
        clearTimeout(watchdog);
        watchdog = setTimeout(end, SILENCE_MS);
        setConnected(this, true);
        onmessage(message);
      };
    });
  }
}
