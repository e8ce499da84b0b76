import { buildControlPlane } from "../../test/interop/support/control-plane-build.ts";
import { sendHttp1 } from "./client.ts";
import type { Program } from "./program.ts";
import type { Rig } from "./rig.ts";

/** The server in test/go-control-plane, on the load's core. */
export class ControlPlane {
  readonly xdsPort: number;
  readonly program: Program;
  readonly #controlPort: number;

  private constructor(program: Program) {
    const addresses: { xds: string; control: string } = JSON.parse(program.stdout);
    this.program = program;
    this.xdsPort = Number(addresses.xds.split(":")[1]);
    this.#controlPort = Number(addresses.control.split(":")[1]);
  }

  static async start(rig: Rig, xdsPort = 0): Promise<ControlPlane> {
    const server = rig.start([buildControlPlane(), "-xds", `127.0.0.1:${xdsPort}`, "-control", "127.0.0.1:0"], "load");
    await server.until("it listened", () => server.stdout.endsWith("\n"));
    return new ControlPlane(server);
  }

  async replace(resources: object[]): Promise<void> {
    await this.#call("/snapshot", "PUT", JSON.stringify({ resources }));
  }

  async change(resources: object[]): Promise<void> {
    await this.#call("/snapshot", "PATCH", JSON.stringify({ resources }));
  }

  /** Waits for the ACK of a type's current version. */
  async acked(typeUrl: string): Promise<void> {
    const { accepted, detail } = JSON.parse(await this.#call(`/reply?type_url=${typeUrl}`));
    if (!accepted) throw new Error(`the proxy rejected ${typeUrl}: ${detail}`);
  }

  async #call(path: string, method?: string, document?: string): Promise<string> {
    const { status, body } = await sendHttp1(this.#controlPort, path, method, document);
    if (status !== 200) throw new Error(`control plane: ${body}`);
    return body.toString();
  }
}
