// The browser's end of a websocket that must stay open. Signals and live views both use it.

export interface SocketLinkEvents<Incoming> {
  /** The socket has opened, for the first time or again. */
  up(): void;
  /** The socket is lost, and another will be tried. */
  down(): void;
  message(message: Incoming): void;
}

/** A link to the server, which outlives the websockets that carry it one after another. */
export interface SocketLink {
  /** Does nothing while the socket is down: `up` is the time to say everything again. */
  send(message: object): void;
  close(): void;
}

/** After this long with no message, the server is pinged. */
const quietMs = 25_000;
/** How long the server has to answer a ping, or to send a new socket its first message. */
const answerMs = 10_000;
const firstRetryMs = 250;
const longestRetryMs = 15_000;

/** The network or the tab may have been asleep before these, so the socket is checked at once. */
const wakeEvents = ["online", "visibilitychange"];

/** From half of the backoff to all of it, to spread out the clients of a restarted server. */
function retryWaitMs(earlierFailures: number): number {
  const backoffMs = Math.min(longestRetryMs, firstRetryMs * 2 ** earlierFailures);
  return backoffMs * (0.5 + Math.random() / 2);
}

/**
 * Keeps a websocket open and speaks JSON over it. The server must answer `{ ping: true }` with
 * `{ pong: true }`.
 */
export function connect<Incoming>(url: string, events: SocketLinkEvents<Incoming>): SocketLink {
  let socket: WebSocket | undefined;
  let timer: ReturnType<typeof setTimeout> | undefined;
  let failures = 0;

  /** There is one timer, so each plan replaces the plan before it. */
  function planIn(ms: number, action: () => void): void {
    clearTimeout(timer);
    timer = setTimeout(action, ms);
  }

  function send(message: object): void {
    if (socket?.readyState === WebSocket.OPEN) socket.send(JSON.stringify(message));
  }

  // A page cannot see the server's own pings, and a browser may take minutes to notice a dead
  // socket by itself.
  function ping(): void {
    send({ ping: true });
    planIn(answerMs, reconnect);
  }

  function dropSocket(): void {
    clearTimeout(timer);
    if (!socket) return;
    socket.onopen = null;
    socket.onmessage = null;
    socket.onclose = null;
    socket.close();
    socket = undefined;
  }

  function reconnect(): void {
    dropSocket();
    planIn(retryWaitMs(failures), openSocket);
    failures += 1;
    events.down();
  }

  function openSocket(): void {
    socket = new WebSocket(new URL(url, globalThis.location?.href).href.replace(/^http/, "ws"));
    planIn(answerMs, reconnect);
    socket.onopen = () => events.up();
    socket.onclose = reconnect;
    socket.onmessage = ({ data }) => {
      failures = 0;
      planIn(quietMs, ping);
      const message = JSON.parse(data);
      if (!message.pong) events.message(message);
    };
  }

  function wake(): void {
    if (!socket) openSocket();
    else if (socket.readyState === WebSocket.OPEN) ping();
  }

  for (const event of wakeEvents) globalThis.addEventListener?.(event, wake);
  openSocket();
  return {
    send,
    close() {
      for (const event of wakeEvents) globalThis.removeEventListener?.(event, wake);
      dropSocket();
    },
  };
}
