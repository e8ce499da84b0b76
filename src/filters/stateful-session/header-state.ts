import { decodeBase64 } from "../../match/base64.ts";
import type { Session, SessionState } from "./session-state.ts";

const UPSTREAM_VALUE = "UV:";

const encode = (text: string): string => Buffer.from(text, "latin1").toString("base64");
const decode = (text = ""): string | undefined => decodeBase64(text)?.toString("latin1") || undefined;

export function headerState(name: string): SessionState {
  return ({ headers }) => {
    const address = decode(headers.first(name));
    return {
      address,
      record(answered, response): void {
        if (answered !== address) response.set(name, encode(answered));
      },
    };
  };
}

/** Wraps the upstream's own session header together with its address, and unwraps it on the way back. */
export function envelopeState(name: string): SessionState {
  const record: Session["record"] = (answered, response) => {
    const [value, another] = response.all(name);
    if (value === undefined || another !== undefined) return;
    response.set(name, `${encode(answered)};${UPSTREAM_VALUE}${encode(value)}`);
  };
  return ({ headers }) => {
    const [host, ...parts] = headers.first(name)?.split(";").filter(Boolean) ?? [];
    const value = decode(parts.find((part) => part.startsWith(UPSTREAM_VALUE))?.slice(UPSTREAM_VALUE.length));
    // The client chose these bytes, and they are about to be a header.
    if (value === undefined || /[^\t -~\x80-\xff]/.test(value)) return { address: undefined, record };
    headers.set(name, value);
    return { address: decode(host), record };
  };
}
