import { DECIMAL_LENGTH } from "./syntax.ts";

const CLOSE = /(?:^|,)[ \t]*close *(?:,|$)/i;
const KEEP_ALIVE = /(?:^|,)[ \t]*keep-alive *(?:,|$)/i;
const UPGRADE = /(?:^|,)[ \t]*upgrade *(?:,|$)/i;

export function isFramingField(name: string): boolean {
  switch (name) {
    case "content-length":
    case "transfer-encoding":
    case "connection":
    case "proxy-connection":
    case "upgrade":
      return true;
    default:
      return false;
  }
}

/** What the fields of one head say about where its message ends, and what follows it. */
export class FramingFields {
  /** Negative when none is declared. */
  length = -1;
  coding: "none" | "chunked" | "unsupported" = "none";
  close = false;
  keepAlive = false;
  private namesUpgrade = false;
  private hasUpgrade = false;

  get offersUpgrade(): boolean {
    return this.namesUpgrade && this.hasUpgrade;
  }

  clear(): void {
    this.length = -1;
    this.coding = "none";
    this.close = this.keepAlive = this.namesUpgrade = this.hasUpgrade = false;
  }

  /** False if the field leaves the end of the message in doubt. */
  add(name: string, value: string): boolean {
    if (name === "content-length") {
      if (this.length >= 0 || this.coding !== "none" || !DECIMAL_LENGTH.test(value)) return false;
      this.length = Number(value);
    } else if (name === "transfer-encoding") {
      if (this.length >= 0) return false;
      this.coding = this.coding === "none" && value.toLowerCase() === "chunked" ? "chunked" : "unsupported";
    } else if (name === "upgrade") this.hasUpgrade ||= value !== "";
    else if (value === "keep-alive") this.keepAlive = true;
    else {
      this.close ||= CLOSE.test(value);
      this.keepAlive ||= KEEP_ALIVE.test(value);
      this.namesUpgrade ||= UPGRADE.test(value);
    }
    return true;
  }
}
