import { setImmediate as nextTurn } from "node:timers/promises";
import { bootstrapType } from "../../resources/bootstrap.ts";
import { assignmentType } from "../../resources/endpoints.ts";
import { SECRET } from "../../resources/secret.ts";
import { ConfigReader, type ReaderOptions } from "../../runtime/config-reader.ts";
import type { ListenerHost } from "../../runtime/front-door.ts";
import { routingViewOf } from "../../runtime/routing-view.ts";
import { Runtime } from "../../runtime/runtime.ts";
import { createLogger, messageOf } from "../../telemetry/logger.ts";
import { createServices, type Services } from "../../telemetry/services.ts";
import type { ConfigSource } from "../../xds/config-source.ts";
import type { Resource, ResourceType } from "../../xds/resource.ts";
import { kindOf } from "../../xds/resource-parser.ts";
import type { ResourceSource, Watch, Watcher } from "../../xds/watch.ts";
import { explain } from "./explain.ts";
import type { Explanation } from "./explanation.ts";
import { LenientReader } from "./lenient-reader.ts";
import { noneNamed, type Question } from "./question.ts";
import { ASSIGNMENT, CLUSTER, LISTENER, listAt, type Saved, SavedConfig, valueAt } from "./saved-config.ts";
import { narrowListener, omit, pick } from "./saved-listener.ts";

const NO_SOCKETS: ListenerHost = { admit: async () => {}, serve: async () => {}, remove: () => {} };
const NO_WATCH: Watch = { cancel: (): void => {} };

/** Explains from a bootstrap or a config dump. It opens no socket and looks up no name. */
export async function explainFile(
  path: string,
  question: Question,
  filters?: ReaderOptions["filters"],
): Promise<Explanation> {
  const saved = await SavedConfig.read(path);
  const names = saved.names(LISTENER);
  const name = question.listener ?? (names.length === 1 ? names[0] : undefined);
  const listener = name === undefined ? undefined : saved.get(LISTENER, name);
  if (name === undefined || listener === undefined) throw noneNamed("listener", name, names);
  const services = createServices(createLogger("error"));
  const door = valueAt(listener.json, "api_listener") === undefined ? undefined : { name: "an in-process client" };
  const reader = new ConfigReader(services, { filters, door, missingRouter: "fail-requests" });
  const replay = new Replay(saved, reader, services);
  try {
    return await reader.filterStates.whileReadingBootstrap(() => replay.explain(name, listener, question));
  } finally {
    await reader.filterStates.close();
  }
}

/** Feeds a runtime the resources that one request depends on, as a control plane would. */
class Replay implements ResourceSource {
  private readonly lenient: LenientReader;
  private readonly deliveries: (() => Promise<void>)[] = [];
  private readonly triedClusters = new Set<string>();

  constructor(
    private readonly saved: SavedConfig,
    private readonly reader: ConfigReader,
    private readonly services: Services,
  ) {
    this.lenient = new LenientReader(reader);
  }

  async explain(name: string, { json, version }: Saved, question: Question): Promise<Explanation> {
    const { lenient, reader } = this;
    const runtime = await this.makeRuntime();
    try {
      const narrowed = await narrowListener(json, question, reader);
      const listener = await lenient.parse(reader.listenerType, name, { json: narrowed, version });
      if (listener === undefined) throw new Error([...lenient.leftOut].join("; "));
      runtime.listeners.update(listener);
      for (;;) {
        await this.deliver();
        const explanation = explain(
          routingViewOf(runtime, (_cluster, host) => host.health),
          question,
        );
        const named = explanation.clusters.flatMap(({ name, members = [] }) => [name, ...members]);
        const wanted = new Set(named.filter((cluster) => !this.triedClusters.has(cluster)));
        if (wanted.size === 0) return { ...explanation, left_out: [...lenient.leftOut] };
        for (const cluster of wanted) await this.addCluster(runtime, cluster);
      }
    } finally {
      runtime.close();
    }
  }

  watch<Value>(type: ResourceType<Value>, name: string, source: ConfigSource, watcher: Watcher<Value>): Watch {
    this.deliveries.push(async () => {
      const resource = type.typeName === SECRET ? undefined : await this.fetch(type, name, source);
      if (resource === undefined) watcher.onAbsent("timeout");
      else watcher.onResource(resource);
    });
    return NO_WATCH;
  }

  watchAll(): Watch {
    return NO_WATCH;
  }

  private async fetch<Value>(
    type: ResourceType<Value>,
    name: string,
    source: ConfigSource,
  ): Promise<Resource<Value> | undefined> {
    const { saved, lenient } = this;
    if (source.kind === "file") await saved.follow(source.path).catch((error) => lenient.leftOut.add(messageOf(error)));
    const found = saved.get(type.typeName, name);
    if (found !== undefined) return lenient.parse(type, name, found);
    lenient.leftOut.add(`${kindOf(type.typeName)} ${JSON.stringify(name)}: is not in the file`);
    return undefined;
  }

  private async deliver(): Promise<void> {
    while (this.deliveries.length > 0) await this.deliveries.shift()?.();
    await nextTurn();
  }

  private async makeRuntime(): Promise<Runtime> {
    const { saved, lenient, reader, services } = this;
    const layers = listAt(saved.bootstrap, "layered_runtime", "layers");
    if (layers.some((layer) => (valueAt(layer, "rtds_layer") ?? valueAt(layer, "disk_layer")) !== undefined)) {
      lenient.leftOut.add("Bootstrap: layered_runtime: only its static layers are in the file");
    }
    const json = {
      node: pick(listAt(saved.bootstrap, "node")[0] ?? {}, ["id", "cluster"]),
      layered_runtime: { layers: layers.filter((layer) => valueAt(layer, "static_layer") !== undefined) },
    };
    const resource = await lenient.parse(bootstrapType, "", { json, version: undefined });
    if (resource === undefined) throw new Error([...lenient.leftOut].join("; "));
    const explain = (error: unknown): Error => new Error(messageOf(error));
    const bootstrap = { resource, explain, listeners: [], clusters: [], secrets: [] };
    return new Runtime({ bootstrap, reader, services, host: NO_SOCKETS, source: () => this, checkOnly: true });
  }

  private async addCluster({ clusters }: Runtime, name: string): Promise<void> {
    const { saved, lenient, reader } = this;
    this.triedClusters.add(name);
    const found = saved.get(CLUSTER, name);
    if (found === undefined) return;
    const json = omit(found.json, ["transport_socket", "transport_socket_matches"]);
    const resource = await lenient.parse(reader.clusterType, name, { ...found, json });
    if (resource === undefined) return;
    clusters.addStatic(resource);
    // A dump also has the hosts that DNS gave, and the health that checks found.
    const { kind } = resource.value.discovery;
    const hosts = kind === "dns" || kind === "static" ? saved.get(ASSIGNMENT, name) : undefined;
    const assignment = hosts && (await lenient.parse(assignmentType, name, hosts));
    await this.deliver();
    if (assignment !== undefined) clusters.get(name)?.upstream?.setAssignment(assignment.value);
  }
}
