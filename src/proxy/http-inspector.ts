const HTTP2_PREFACE = Buffer.from("PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n");
const LONGEST_LINE = 64 * 1024;
const METHOD_START = /^[\w!#$%&'*+.^`|~-]+(?: |$)/;
const LONGEST_METHOD = 24;
const REQUEST_LINE = /^(\S+) +([!-~\x80-\xff]+)(?: +HTTP\/(\d\.\d))?\r?$/;
const TARGET_START = /^(?:[/*]|[a-z]+:\/\/)/i;

/** Tells the version of HTTP from the first line that a client sends. */
export class HttpInspector {
  private searched = 0;

  /** Takes all that the client has sent so far. */
  read(seen: Buffer): "h2c" | "http/1.1" | "http/1.0" | "incomplete" | "other" {
    const length = Math.min(seen.length, HTTP2_PREFACE.length);
    if (seen.compare(HTTP2_PREFACE, 0, length, 0, length) === 0) {
      return length === HTTP2_PREFACE.length ? "h2c" : "incomplete";
    }
    if (!METHOD_START.test(seen.toString("latin1", 0, LONGEST_METHOD))) return "other";
    const end = seen.indexOf("\n", this.searched);
    this.searched = seen.length;
    if (end < 0) return seen.length < LONGEST_LINE ? "incomplete" : "other";
    const [, method, target = "", version] = REQUEST_LINE.exec(seen.toString("latin1", 0, end)) ?? [];
    if (method !== "CONNECT" && !TARGET_START.test(target)) return "other";
    return version === "1.1" ? "http/1.1" : "http/1.0";
  }
}
