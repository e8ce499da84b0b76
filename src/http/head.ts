import { HeaderMap } from "./header-map.ts";

/** What a program may give as the path, with its query string, and as the authority. */
export const ORIGIN_PATH = /^\/[\x21-\x7e\x80-\xff]*$/;
export const AUTHORITY = /^[\w.~%!$&'()*+,;=:[\]-]+$/;

/** Anything that matchers and format strings can read a header from, pseudo-headers included. */
export interface HeaderSource {
  readonly headers: HeaderMap;
  get(name: string): string | undefined;
}

/**
 * A request line and its headers, in the shape of neither HTTP version. `headers` holds no pseudo-header and no
 * `host`. An upgrade has its HTTP/1.1 form (`connection: upgrade` and `upgrade`) whichever version carried it.
 */
export class RequestHead implements HeaderSource {
  constructor(
    public method: string,
    public scheme: string,
    public authority: string,
    /** With its query string. Empty for CONNECT. */
    public path: string,
    readonly headers: HeaderMap = new HeaderMap(),
  ) {}

  get(name: string): string | undefined {
    switch (name) {
      case ":method":
        return this.method;
      case ":scheme":
        return this.scheme;
      case ":authority":
      case "host":
        return this.authority;
      case ":path":
        return this.path === "" ? undefined : this.path;
      default:
        return this.headers.get(name);
    }
  }

  clone(): RequestHead {
    return new RequestHead(this.method, this.scheme, this.authority, this.path, this.headers.clone());
  }
}

export class ResponseHead implements HeaderSource {
  constructor(
    public status: number,
    readonly headers: HeaderMap = new HeaderMap(),
  ) {}

  get(name: string): string | undefined {
    return name === ":status" ? String(this.status) : this.headers.get(name);
  }
}

export function withoutQuery(path: string): string {
  const query = path.indexOf("?");
  return query < 0 ? path : path.slice(0, query);
}
