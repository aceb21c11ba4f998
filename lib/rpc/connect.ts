export interface LinkEvents<Message> {
  /** The socket has opened, for the first time or again. */
  up(): void;
  /** The socket is lost, and another will be tried. */
  down(): void;
  message(message: Message): void;
}

export interface Link {
  /** Does nothing while the socket is down: `up` is the time to say everything again. */
  send(message: object): void;
  close(): void;
}

/**
 * Keeps a websocket open and speaks JSON over it. The server must answer `{ ping: true }` with `{ pong: true }`.
 * The library's own script is made from this function's text, so it may use nothing from outside but globals.
 */
export function connect<Message>(url: string, events: LinkEvents<Message>): Link {
  const quietMs = 25_000;
  const answerMs = 10_000;
  const firstRetryMs = 250;
  const longestRetryMs = 15_000;
  let socket: WebSocket | undefined;
  let timer: ReturnType<typeof setTimeout> | undefined;
  let failures = 0;

  function after(ms: number, act: () => void): void {
    clearTimeout(timer);
    timer = setTimeout(act, ms);
  }

  function send(message: object): void {
    if (socket?.readyState === WebSocket.OPEN) socket.send(JSON.stringify(message));
  }

  // A browser cannot see the server's pings, and may take minutes to notice a dead connection by itself.
  function probe(): void {
    send({ ping: true });
    after(answerMs, retry);
  }

  function drop(): void {
    clearTimeout(timer);
    if (!socket) return;
    socket.onopen = socket.onmessage = socket.onclose = null;
    socket.close();
    socket = undefined;
  }

  function retry(): void {
    drop();
    // The jitter spreads out the clients of a server that has restarted.
    after(
      Math.min(longestRetryMs, firstRetryMs * 2 ** failures++) * (0.5 + Math.random() / 2),
      open,
    );
    events.down();
  }

  function open(): void {
    socket = new WebSocket(new URL(url, globalThis.location?.href).href.replace(/^http/, "ws"));
    after(answerMs, retry);
    socket.onopen = () => events.up();
    socket.onclose = retry;
    socket.onmessage = ({ data }) => {
      failures = 0;
      after(quietMs, probe);
      const message = JSON.parse(data);
      if (!message.pong) events.message(message);
    };
  }

  function wake(): void {
    if (!socket) open();
    else if (socket.readyState === WebSocket.OPEN) probe();
  }

  const wakers = ["online", "visibilitychange"];
  for (const event of wakers) globalThis.addEventListener?.(event, wake);
  open();
  return {
    send,
    close() {
      for (const event of wakers) globalThis.removeEventListener?.(event, wake);
      drop();
    },
  };
}
