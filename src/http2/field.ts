const NAME = /^[a-z0-9!#$%&'*+.^_`|~-]+$/;
const BAD_VALUE = /[^\t -~\x80-\xff]|^[ \t]|[ \t]$/;
const AUTHORITY = /^[\w!$%&'()*+,.:;=@[\]~-]+$/;
/** What HPACK adds to the length of each entry of its table. */
export const ENTRY_OVERHEAD_BYTES = 32;

/** An "unusable" field is dropped, and a "malformed" one spoils its whole message (RFC 9113, 8.2). */
export type FieldKind = "regular" | "pseudo" | "unusable" | "malformed";

/** A received field. It is judged once, however often the peer refers to it. */
export class Field {
  readonly kind: FieldKind;

  constructor(
    readonly name: string,
    readonly value: string,
  ) {
    this.kind = kindOf(name, value);
  }
}

export function isFieldName(name: string): boolean {
  return NAME.test(name);
}

function kindOf(name: string, value: string): FieldKind {
  if (name.startsWith(":")) return isPseudoField(name, value) ? "pseudo" : "malformed";
  if (!isFieldName(name)) return /[A-Z]/.test(name) ? "malformed" : "unusable";
  switch (name) {
    case "connection":
    case "keep-alive":
    case "proxy-connection":
    case "transfer-encoding":
    case "upgrade":
      return "malformed";
    case "te":
      return value.toLowerCase() === "trailers" ? "regular" : "malformed";
    case "content-length":
      return /^\d+$/.test(value) && Number.isSafeInteger(Number(value)) ? "regular" : "malformed";
    case "host":
      return AUTHORITY.test(value) ? "regular" : "malformed";
    default:
      return BAD_VALUE.test(value) ? "unusable" : "regular";
  }
}

function isPseudoField(name: string, value: string): boolean {
  switch (name) {
    case ":method":
      return isFieldName(value.toLowerCase());
    case ":scheme":
      return /^[a-z][a-z0-9+.-]*$/i.test(value);
    case ":authority":
      return AUTHORITY.test(value);
    case ":path":
      return /^[!-~\x80-\xff]+$/.test(value);
    case ":protocol":
      return value !== "" && !BAD_VALUE.test(value);
    case ":status":
      return /^[1-9]\d\d$/.test(value) && value !== "101";
    default:
      return false;
  }
}
