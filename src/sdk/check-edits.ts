import { AUTHORITY, ORIGIN_PATH, type RequestHead, type ResponseHead } from "../http/head.ts";
import type { HeaderMap } from "../http/header-map.ts";
import { DECIMAL_LENGTH, NOT_FIELD_TEXT, TOKEN } from "../http1/syntax.ts";

/** Throws if a hook has left its message unfit to send. Values stay out of the error, since they may be secret. */
export type EditCheck = () => void;

const REQUEST_LINE = [
  ["method", TOKEN],
  ["scheme", /^https?$/],
  ["authority", AUTHORITY],
  ["path", ORIGIN_PATH],
] as const;

/** Call it before the hook. What the hook does not change stands, such as the empty path of a CONNECT. */
export function watchRequest(head: RequestHead): EditCheck {
  const { method, scheme, authority, path, headers } = head;
  const before = { method, scheme, authority, path };
  const checkHeaders = watchFields(headers);
  return () => {
    for (const [part, shape] of REQUEST_LINE) {
      const value: unknown = head[part];
      if (value === before[part] || (typeof value === "string" && shape.test(value))) continue;
      // Response filters and access logs still read the request.
      Object.assign(head, before);
      throw new TypeError(`the request's ${part} is invalid`);
    }
    checkHeaders();
    if (headers.has("host")) throw new TypeError("the host header is set through the head's authority");
  };
}

export function watchResponse(head: ResponseHead): EditCheck {
  const { status } = head;
  const checkHeaders = watchFields(head.headers);
  return () => {
    if (head.status !== status && !isFinalStatus(head.status)) {
      throw new RangeError("the status of a response must be a number from 200 to 599");
    }
    checkHeaders();
  };
}

export function watchFields(headers: HeaderMap): EditCheck {
  const lengthBefore = headers.get("content-length");
  return () => {
    const { fields } = headers;
    for (let at = 0; at < fields.length; at += 2) {
      const problem = fieldProblem(fields[at] as string, fields[at + 1] as string);
      if (problem === undefined) continue;
      // The 500 may repeat a request's header, such as `x-request-id`.
      headers.deleteIf((name, value) => fieldProblem(name, value) !== undefined);
      throw new TypeError(problem);
    }
    const length = headers.get("content-length");
    if (length !== undefined && length !== lengthBefore && !DECIMAL_LENGTH.test(length)) {
      throw new TypeError("content-length must be one whole number");
    }
  };
}

export function fieldProblem(name: string, value: string): string | undefined {
  if (!TOKEN.test(name)) return "a header name is empty or has a character that HTTP forbids";
  return NOT_FIELD_TEXT.test(value) ? `the header ${name} has a control character, or one above U+00FF` : undefined;
}

export function isFinalStatus(status: number): boolean {
  return Number.isInteger(status) && status >= 200 && status <= 599;
}
