import { readFileSync } from "node:fs";
import { basename, join } from "node:path";
import { expect, test } from "vitest";
import { parse, stringify } from "yaml";
import { eventually } from "../support/eventually.ts";
import { closedPort } from "../support/http.ts";
import { Child } from "./support/child.ts";
import { buildControlPlane } from "./support/control-plane-build.ts";
import { send } from "./support/http.ts";
import { startNuncio, temporaryFile } from "./support/nuncio.ts";
import { ROOT } from "./support/paths.ts";

const read = (path: string) => readFileSync(join(ROOT, path), "utf8");
const { services } = parse(read("docker-compose.yml"));
const ipOf = (service) => service.networks.mesh.ipv4_address;

/** Gives each address that a service exposes a loopback port. Any other address is a mistake in the files. */
async function loopbackPorts() {
  const ports = new Map<string, number>();
  for (const service of Object.values(services)) {
    for (const port of service.expose) ports.set(`${ipOf(service)}:${port}`, await closedPort());
  }
  return (address: string) => {
    const port = ports.get(address);
    if (port === undefined) throw new Error(`no service exposes ${address}`);
    return port;
  };
}

test("publishes ports on 127.0.0.1 only", () => {
  const published = Object.values(services).flatMap((service) => service.ports ?? []);
  expect(published).toEqual(["127.0.0.1:18001:18001", "127.0.0.1:10000:10000", "127.0.0.1:9901:9901"]);
});

test("the services' commands and files, moved to loopback, proxy to both backends and swap a filter", async () => {
  const portOf = await loopbackPorts();
  const moveFile = (path: string) =>
    stringify(
      parse(read(path), (key, value) =>
        key === "socket_address"
          ? { address: "127.0.0.1", port_value: portOf(`${value.address}:${value.port_value}`) }
          : value,
      ),
    );
  const moveArguments = (list: string[]) =>
    list.map((word) => {
      if (word.endsWith(".yaml")) return temporaryFile(basename(word), moveFile(word));
      return /^[\d.]+:\d+$/.test(word) ? `127.0.0.1:${portOf(word)}` : word;
    });

  const { "control-plane": plane, proxy, blue, green } = services;
  new Child(buildControlPlane(), moveArguments(plane.command));
  for (const backend of [blue, green]) new Child(process.execPath, moveArguments(backend.command));
  expect(proxy.command).toEqual(["-c", expect.any(String)]);
  await (await startNuncio(moveFile(proxy.command[1]), portOf(`${ipOf(proxy)}:9901`))).ready();

  const get = () => send(portOf(`${ipOf(proxy)}:10000`));
  await eventually(async () => expect([(await get()).body, (await get()).body].sort()).toEqual(["blue\n", "green\n"]));
  expect((await get()).headers["x-greeting"]).toBe("hello");

  const edited = moveFile("examples/compose/resources.yaml").replace("hello", "bonjour");
  await send(portOf(`${ipOf(plane)}:18001`), "/snapshot", { method: "PUT", body: edited });
  await eventually(async () => expect((await get()).headers["x-greeting"]).toBe("bonjour"));
});
