const HTTP2_PREFACE = Buffer.from("PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n");
const LONGEST_LINE = 64 * 1024;
const METHOD_START = /^[A-Z_-]+(?: |$)/;
const REQUEST_LINE = /^[A-Z_-]+ +[^\0- \x7f]+(?: +HTTP\/(\d\.\d))?\r?$/;
const LONGEST_METHOD = 24;

/** Tells the version of HTTP from the first line that a client sends. */
export class HttpInspector {
  private searched = 0;

  /** Takes all that the client has sent so far. */
  read(seen: Buffer): "h2c" | "http/1.1" | "http/1.0" | "incomplete" | "other" {
    const length = Math.min(seen.length, HTTP2_PREFACE.length);
    if (seen.compare(HTTP2_PREFACE, 0, length, 0, length) === 0) {
      return length === HTTP2_PREFACE.length ? "h2c" : "incomplete";
    }
    const end = seen.indexOf("\n", this.searched);
    this.searched = seen.length;
    if (end < 0) {
      const mayBeHttp = seen.length < LONGEST_LINE && METHOD_START.test(seen.toString("latin1", 0, LONGEST_METHOD));
      return mayBeHttp ? "incomplete" : "other";
    }
    const line = REQUEST_LINE.exec(seen.toString("latin1", 0, end));
    if (line === null) return "other";
    return line[1] === "1.1" ? "http/1.1" : "http/1.0";
  }
}
