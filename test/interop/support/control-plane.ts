import { expect } from "vitest";
import { eventually } from "../../support/eventually.ts";
import { Child } from "./child.ts";
import { buildControlPlane } from "./control-plane-build.ts";
import { send } from "./http.ts";

export interface Reply {
  version: string;
  accepted: boolean;
  detail: string;
  heldVersion: string;
  count: number;
}

/** The server in test/go-control-plane, stopped when the current test ends. */
export class ControlPlane {
  port = 0;
  #controlPort = 0;
  #child: Child | undefined;
  readonly #flags: string[];

  constructor(flags: string[] = []) {
    this.#flags = flags;
  }

  /** After `stop`, starts again on the same xDS port with nothing remembered. */
  async start() {
    const addresses = ["-xds", `127.0.0.1:${this.port}`, "-control", "127.0.0.1:0"];
    const child = new Child(buildControlPlane(), [...addresses, ...this.#flags]);
    this.#child = child;
    await eventually(() => expect(child.stdout.endsWith("\n") || !child.running).toBe(true));
    if (!child.running) throw new Error(`the control plane did not start: ${child.stderr}`);
    const { xds, control } = JSON.parse(child.stdout);
    this.port = Number(xds.split(":")[1]);
    this.#controlPort = Number(control.split(":")[1]);
    return this;
  }

  async stop() {
    await this.#child?.stop("SIGKILL");
  }

  /** Replaces the snapshot, and returns the version of each type URL. */
  set(resources: object[], ttls: Record<string, number> = {}): Promise<Record<string, string>> {
    return this.#call("/snapshot", { method: "PUT", body: JSON.stringify({ resources, ttls }) });
  }

  /** Waits for the answer to a type's current version. */
  reply(typeUrl: string): Promise<Reply> {
    return this.#call(`/reply?type_url=${typeUrl}`);
  }

  /** The open streams of one node, each with the names that it subscribes to by type URL. */
  async streams(node = "interop"): Promise<{ number: number; delta: boolean; names: Record<string, string[]> }[]> {
    return (await this.#call("/streams")).filter((stream) => stream.node === node);
  }

  async acked(typeUrl: string) {
    const reply = await this.reply(typeUrl);
    expect(reply).toMatchObject({ accepted: true, detail: "", heldVersion: reply.version });
    return reply;
  }

  async nacked(typeUrl: string) {
    const reply = await this.reply(typeUrl);
    expect(reply.accepted).toBe(false);
    return reply;
  }

  async #call(path: string, options = {}) {
    const { status, body } = await send(this.#controlPort, path, options);
    if (status !== 200) throw new Error(`control API: ${body}`);
    return JSON.parse(body);
  }
}
