// Sends a bearer token upstream. On a 401 it gets a new token and retries.
import { defineFilter, type FilterScope, protoFile } from "nuncio";
import type { Messages } from "./refresh-token.proto.js";

type Config = Messages["example.RefreshToken"];

class Tokens {
  private token: Promise<string> | undefined;

  constructor(
    private readonly config: Config,
    private readonly scope: FilterScope,
  ) {}

  /** Requests share one fetch. It is the scope's call, so it goes on if the request that began it ends. */
  current(): Promise<string> {
    if (this.token === undefined) {
      const token = this.fetch();
      token.catch(() => this.discard(token));
      this.token = token;
    }
    return this.token;
  }

  /** A late 401 for an old token must not discard its successor. */
  discard(token: Promise<string>): void {
    if (this.token === token) this.token = undefined;
  }

  private async fetch(): Promise<string> {
    const { cluster, path = "/token", client_id, client_secret } = this.config;
    const { status, body } = await this.scope.call({
      cluster,
      path,
      headers: [["content-type", "application/x-www-form-urlencoded"]],
      body: new URLSearchParams({ grant_type: "client_credentials", client_id, client_secret }).toString(),
      timeoutMs: 5000,
    });
    const token: unknown = status === 200 && JSON.parse(body.toString()).access_token;
    if (typeof token !== "string") throw new Error(`the token service answered ${status} with no token`);
    return token;
  }
}

export default defineFilter({
  name: "example.refresh_token",
  runs: ["attempt"],
  config: protoFile<Messages>(new URL("refresh-token.proto", import.meta.url)).message("example.RefreshToken"),
  setup: (config, scope) => new Tokens(config, scope),
  create({ state: tokens, attempt }) {
    const token = tokens.current();
    return {
      async onRequestHeaders({ headers }) {
        headers.set("authorization", `Bearer ${await token}`);
      },
      onResponseHeaders({ status }) {
        if (status !== 401 || attempt.previous?.status === 401) return;
        tokens.discard(token);
        attempt.retry();
      },
    };
  },
});
