import { createServer } from "node:http";
import { buffer } from "node:stream/consumers";
import { WebSocketServer } from "ws";

// The body of each request goes, as a text message, to every open websocket.
const server = createServer(async (request, response) => {
  const bytes = await buffer(request);
  for (const client of sockets.clients) client.send(bytes, { binary: false });
  response.writeHead(204).end();
});
const sockets = new WebSocketServer({ server });

server.listen({ host: "127.0.0.1", port: Number(process.env.PORT), backlog: 4096 });
