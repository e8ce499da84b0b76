// Valid messages and damaged ones, from a random source.

const NAMES = ["Host", "accept", "X-A", "Set-Cookie", "DATE", "x_b", "content-lengths", "upgrad", "!#$%&'*+.^`|~"];
const VALUES = ["", "a", "a, b", "a \t b", "caf\xc3\xa0", "chunked", "0", "x:y", '"q"'];
const TARGETS = ["/", "/a/b?c=d&e", "/%20#f", "//a", "*", "http://a:1/b?c", "https://u@[::1]", "/{a}|b"];
const BODIES = ["a", "hello", "\r\n", "0\r\n\r\n", "GET / HTTP/1.1\r\n\r\n", "\0\xff", "x".repeat(17)];
const EXTENSIONS = ["", "", "", ";a", ";a=b;c", ';a="b;\\"c"'];
const DAMAGE = [
  ...' \t\r\n\0\x0b\x0c\x7f\xa0:;,="\\+-019afx/@#?*',
  "\r\n",
  "\r\n ",
  "\r\n\r\n",
  "0\r\n\r\n",
  "chunked",
  ", chunked",
  "ffffffffffffffff",
];
const DAMAGING_LINES = [
  "content-length: 0",
  "content-length: 3",
  "transfer-encoding: chunked",
  "transfer-encoding: identity",
  "transfer-encoding:",
  "connection: close",
  "connection: upgrade",
  "proxy-connection: upgrade",
  "upgrade: chat",
  "upgrade:",
];

export function messageSource(random) {
  const below = (limit) => Math.floor(random() * limit);
  const pick = (choices) => choices[below(choices.length)];
  const some = (most, make) => Array.from({ length: below(most + 1) }, make);
  const anyCase = (text) => pick([text, text, text.toUpperCase()]);
  const line = (name, value) => `${anyCase(name)}:${pick([" ", " ", "", " \t"])}${value}${pick(["", "", " "])}\r\n`;
  const fields = (most) => some(most, () => line(pick(NAMES), pick(VALUES))).join("");
  const chunk = (data) => `${pick(["", "00"])}${anyCase(data.length.toString(16))}${pick(EXTENSIONS)}\r\n${data}\r\n`;
  const message = (start, framing, body = "") => `${start}\r\n${fields(2)}${framing}${fields(2)}\r\n${body}`;
  const upgrade = () => line("connection", pick(["upgrade", "keep-alive, Upgrade"])) + line("upgrade", "chat");

  function withBody(start, sent = true) {
    if (below(2) === 0) {
      const body = some(2, () => pick(BODIES)).join("");
      return message(start, line("content-length", body.length), sent ? body : "");
    }
    const body = `${some(3, () => chunk(pick(BODIES))).join("")}0${pick(EXTENSIONS)}\r\n${fields(2)}\r\n`;
    return message(start, line("transfer-encoding", anyCase("chunked")), sent ? body : "");
  }

  function request(_, index, { length }) {
    const start = `${pick(["GET", "POST", "PUT", "OPTIONS", "M-SEARCH"])} ${pick(TARGETS)} HTTP/1.1`;
    const ordinary = [() => message(start, ""), () => withBody(start), () => `\r\n${withBody(start)}`];
    const last = [
      () => message(start, upgrade(), pick(BODIES)),
      () => message("CONNECT a.b:443 HTTP/1.1", "", pick(BODIES)),
      () => withBody(start.replace("HTTP/1.1", "HTTP/1.0")),
      () => message(start, line("connection", "a, close")),
    ];
    return pick(index === length - 1 ? [...ordinary, ...last] : ordinary)();
  }

  const response = (method) => (_, index, all) => {
    const status = method === "CONNECT" ? "407" : pick(["200", "404", "999"]);
    const start = `HTTP/1.1 ${status}${pick([" OK", "", " ", " Tr\xe8s bien"])}`;
    const ordinary = [
      () => withBody(start, method !== "HEAD"),
      () => withBody(start, method !== "HEAD"),
      () => withBody("HTTP/1.1 304 Not Modified", false),
      () => message(`HTTP/1.1 ${pick(method === "CONNECT" ? [100, 103] : [100, 103, 204])} X`, ""),
    ];
    const last = [
      () => message("HTTP/1.1 101 Switching Protocols", upgrade(), pick(BODIES)),
      () => message(pick(["HTTP/1.1 200 OK", "HTTP/1.0 200 OK"]), "", method === "HEAD" ? "" : pick(BODIES)),
      () => message("HTTP/1.0 204 No Content", line("connection", pick(["keep-alive", "close"]))),
    ];
    return pick(index === all.length - 1 ? [...ordinary, ...last] : ordinary)();
  };

  function damageOnce(text) {
    const at = below(text.length);
    const lineStart = text.lastIndexOf("\n", at) + 1;
    const lineEnd = text.indexOf("\r", at);
    const splice = (from, count, inserted = "") => text.slice(0, from) + inserted + text.slice(from + count);
    return pick([
      () => splice(at, 1 + below(3)),
      () => splice(at, below(2), pick(DAMAGE)),
      () => splice(at, 1, String.fromCharCode(below(256))),
      () => splice(Math.max(lineEnd, 0), below(2), pick(DAMAGE)),
      () => splice(lineStart, 0, `${pick(DAMAGING_LINES)}${pick(["", "", pick(DAMAGE)])}\r\n`),
    ])();
  }

  return {
    /** One to three messages: requests, or responses to `method`. */
    valid: (method) => Array.from({ length: 1 + below(3) }).map(method ? response(method) : request),
    damage: (text) => some(2, () => 0).reduce(damageOnce, damageOnce(text)),
  };
}
