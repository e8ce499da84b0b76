import { createHash } from "node:crypto";

const WEBSOCKET_GUID = "258EAFA5-E914-47DA-95CA-C5AB0DC85B11";
const CLOSE_FRAME = 0x88;

/** Echoes frames of up to 125 bytes, the closing one included. */
export function echoWebSocket(request, socket) {
  const accept = createHash("sha1").update(`${request.headers["sec-websocket-key"]}${WEBSOCKET_GUID}`).digest("base64");
  const head = ["HTTP/1.1 101 Switching Protocols", "connection: upgrade", "upgrade: websocket"];
  socket.write(`${head.join("\r\n")}\r\nsec-websocket-accept: ${accept}\r\n\r\n`);
  let pending = Buffer.alloc(0);
  socket.on("end", () => socket.end());
  socket.on("data", (chunk) => {
    pending = Buffer.concat([pending, chunk]);
    while (pending.length >= 6 && pending.length >= 6 + (pending[1] & 0x7f)) {
      const length = pending[1] & 0x7f;
      const payload = pending.subarray(6, 6 + length).map((byte, i) => byte ^ pending[2 + (i % 4)]);
      socket.write(Buffer.concat([Buffer.from([pending[0], length]), payload]));
      if (pending[0] === CLOSE_FRAME) socket.end();
      pending = pending.subarray(6 + length);
    }
  });
}

export function echoGrpc(stream) {
  stream.respond({ ":status": 200, "content-type": "application/grpc" }, { waitForTrailers: true });
  stream.on("wantTrailers", () => stream.sendTrailers({ "grpc-status": "0" })).pipe(stream);
}
