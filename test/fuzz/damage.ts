// Random harm to valid input, and a connection to send the result on.

import { connect } from "node:net";
import { setImmediate as nextTurn } from "node:timers/promises";

const ODD_TEXT = [
  ...' \t%,;:="\\/.?#&*([-\xff\x80',
  ...["", "__proto__", "constructor", "%00", "%0d%0a", "%ff", "%c0%af", "/../", "::", "\xed\xa0\x80"],
  ...["-1", "0", "1e999", "NaN", "4294967296", "9".repeat(40), "a".repeat(100)],
];

export function damageSource(random) {
  const below = (limit) => Math.floor(random() * limit);
  const pick = (choices) => choices[below(choices.length)];
  const splice = (text, inserted) => {
    const at = below(text.length + 1);
    return text.slice(0, at) + inserted + text.slice(at + pick([0, 0, 1, 3, text.length]));
  };
  return {
    below,
    pick,
    /** Still fit for a header, so that it gets past the codec to whatever reads it. */
    value: (text) => pick([text, splice(text, pick(ODD_TEXT)), splice(text, pick(ODD_TEXT)), pick(ODD_TEXT)]).trim(),
    /** Up to three bytes changed, added or removed. */
    bytes(text) {
      const bytes = [...text];
      for (let edits = below(4); edits > 0; edits--) {
        bytes.splice(below(bytes.length), below(2), pick(["", "\0", "\xff", String.fromCharCode(below(256))]));
      }
      return bytes.join("");
    },
    pieces(text) {
      const starts = [0, ...Array.from({ length: below(3) }, () => below(text.length))].sort((a, b) => a - b);
      return starts.map((start, index) => text.slice(start, starts[index + 1]));
    },
  };
}

/** Sends latin1 pieces, and gives what came back by the time of the close. `finish` acts after the last piece. */
export async function sendPieces(port, pieces, finish = (_socket) => {}) {
  const socket = connect({ host: "127.0.0.1", port, noDelay: true }).on("error", () => {});
  const closed = new Promise((resolve) => socket.on("close", resolve));
  let received = "";
  socket.on("data", (bytes) => {
    received += bytes.toString("latin1");
  });
  for (const piece of pieces) {
    socket.write(piece, "latin1");
    await nextTurn();
  }
  finish(socket);
  await closed;
  return received;
}
