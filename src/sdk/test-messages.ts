/** By lower-case name. Repeated headers are joined with commas. */
type Fields = Readonly<Record<string, string>>;

export interface TestRequest {
  /** GET, or POST if there is a body. */
  readonly method?: string;
  readonly path?: string;
  readonly authority?: string;
  readonly headers?: Fields;
  /** A list is sent chunk by chunk, with no `content-length`. */
  readonly body?: string | Buffer | readonly (string | Buffer)[];
  readonly trailers?: Fields;
}

export interface TestResponse {
  readonly status: number;
  readonly headers: Fields;
  /** `bytes`, read as UTF-8. */
  readonly body: string;
  readonly bytes: Buffer;
  readonly trailers: Fields | undefined;
}

/** A request as it reached a fake cluster: an attempt, or a filter's call. */
export interface SeenRequest extends Omit<TestResponse, "status"> {
  readonly cluster: string;
  readonly method: string;
  readonly path: string;
  readonly authority: string;
}

export interface FakeResponse extends Pick<TestRequest, "headers" | "body" | "trailers"> {
  /** The default is 200. */
  readonly status?: number;
}

/** Answers each request that reaches the cluster, or cuts it off with "reset". `count` is 1 for the first. */
export type FakeCluster = (
  request: SeenRequest,
  count: number,
) => FakeResponse | "reset" | Promise<FakeResponse | "reset">;
