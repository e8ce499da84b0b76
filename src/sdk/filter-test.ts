import type { Address } from "../http/address.ts";
import type { Requester, Responder } from "../http/exchange.ts";
import { RequestHead, ResponseHead } from "../http/head.ts";
import { ConfigReader } from "../runtime/config-reader.ts";
import type { HttpService, ListenerHost } from "../runtime/front-door.ts";
import { loadBootstrap } from "../runtime/load-bootstrap.ts";
import { Runtime } from "../runtime/runtime.ts";
import { ConfigError, formatPath } from "../schema/config-error.ts";
import type { Logger } from "../telemetry/logger.ts";
import { createServices } from "../telemetry/services.ts";
import type { Filter } from "./define-filter.ts";
import type { Placement } from "./filter-types.ts";
import { definitionOf } from "./register-filter.ts";
import { testBootstrap, UPSTREAM } from "./test-bootstrap.ts";
import { Collector, sendMessage } from "./test-exchange.ts";
import type { FakeCluster, SeenRequest, TestRequest, TestResponse } from "./test-messages.ts";

export interface FilterTestOptions {
  /** As it is written in YAML, without the `@type`. */
  readonly config?: object;
  /** The route's override, in the same form. */
  readonly override?: object;
  /** The default is the first kind of chain that the filter names. */
  readonly runs?: Placement;
  /** The route's cluster, whose name is "upstream". The default answers 200. */
  readonly upstream?: FakeCluster;
  /** Further clusters by name, for calls and retries. */
  readonly clusters?: Readonly<Record<string, FakeCluster>>;
  /** How many retries the filter may ask for. The default is 1. */
  readonly retries?: number;
  /** Further fields of Envoy's `RouteAction`, such as `timeout` or a whole `retry_policy`. */
  readonly route?: object;
}

export interface FilterTest {
  /** What has reached the fake clusters, in order. */
  readonly requests: readonly SeenRequest[];
  /** Each line is "level: message". */
  readonly logs: readonly string[];
  /** Rejects if the response is cut short, or if a fake cluster has thrown. */
  send(request?: TestRequest): Promise<TestResponse>;
  /** Ends the config, which disposes of the filter's state. */
  close(): Promise<void>;
}

const LOOPBACK: Address = { kind: "ip", host: "127.0.0.1", port: 1 };

/** Runs a filter in the proxy's own engine, with no sockets. Rejects if the config is refused. */
export async function testFilter(filter: Filter, options: FilterTestOptions = {}): Promise<FilterTest> {
  const definition = definitionOf(filter);
  const fakes = new FakeClusters({ ...options.clusters, [UPSTREAM]: options.upstream ?? (() => ({})) });
  const logs: string[] = [];
  const services = { ...createServices(loggerInto(logs)), fakeUpstream: fakes.open.bind(fakes) };
  const reader = new ConfigReader(services, { filters: [definition] });
  const value = testBootstrap(definition, options, fakes.names);
  const bootstrap = await loadBootstrap([{ value, explain }], reader);
  let service: HttpService | undefined;
  const host: ListenerHost = {
    admit: async () => {},
    serve: async (_config, { chains }) => {
      service = [...chains.values()][0]?.http;
    },
    remove: () => {},
  };
  const runtime = new Runtime({ bootstrap, reader, services, host });
  const stop = async (): Promise<void> => {
    runtime.close();
    await reader.filterStates.close();
  };
  try {
    await runtime.start();
  } catch (error) {
    await stop();
    throw error;
  }
  await runtime.whenReady;
  const inFlight = new Set<() => void>();
  return {
    requests: fakes.requests,
    logs,
    async send(request = {}): Promise<TestResponse> {
      if (service === undefined) throw new Error("the test is closed");
      const response = await exchange(service, request, inFlight);
      if (fakes.errors.length > 0) throw fakes.errors.shift();
      return response;
    },
    async close(): Promise<void> {
      if (service === undefined) return;
      service = undefined;
      for (const cancel of inFlight) cancel();
      await stop();
    },
  };
}

class FakeClusters {
  readonly requests: SeenRequest[] = [];
  /** What the fakes have thrown, such as failed assertions. */
  readonly errors: unknown[] = [];

  constructor(private readonly fakes: Readonly<Record<string, FakeCluster>>) {}

  get names(): string[] {
    return Object.keys(this.fakes);
  }

  open(cluster: string, requester: Requester): Responder {
    const collector = new Collector<RequestHead>(async ({ method, path, authority }, content) => {
      const request = { cluster, method, path, authority, ...content };
      this.requests.push(request);
      const answer = await this.answer(request);
      if (collector.cut) return;
      if (answer === "reset") requester.reset({ cause: "connection termination" });
      else sendMessage(requester, (headers) => new ResponseHead(answer.status ?? 200, headers), answer);
    });
    return collector;
  }

  private async answer(request: SeenRequest): Promise<Awaited<ReturnType<FakeCluster>>> {
    const count = this.requests.filter(({ cluster }) => cluster === request.cluster).length;
    try {
      return (await this.fakes[request.cluster]?.(request, count)) ?? {};
    } catch (error) {
      this.errors.push(error);
      return "reset";
    }
  }
}

function exchange(service: HttpService, request: TestRequest, inFlight: Set<() => void>): Promise<TestResponse> {
  const { method = request.body === undefined ? "GET" : "POST", path = "/", authority = "test" } = request;
  let cancel: () => void;
  return new Promise<TestResponse>((resolve, reject) => {
    const client = new Collector<ResponseHead>(
      ({ status }, content) => resolve({ status, ...content }),
      ({ cause }) => reject(new Error(`the response was cut short: ${cause}`)),
    );
    const responder = service.open(client, "HTTP/2", { id: 0, remote: LOOPBACK, local: LOOPBACK });
    cancel = (): void => {
      for (const party of [responder, client]) party.reset({ cause: "local reset" });
    };
    inFlight.add(cancel);
    sendMessage(responder, (headers) => new RequestHead(method, "http", authority, path, headers), request);
  }).finally(() => inFlight.delete(cancel));
}

function loggerInto(lines: string[]): Logger {
  const at = (level: string) => (message: string) => void lines.push(`${level}: ${message}`);
  return { debug: at("debug"), info: at("info"), warn: at("warn"), error: at("error") };
}

/** Tells the path from the filter's own config or override, since the test wrote none of what is around them. */
function explain(error: unknown): Error {
  if (!(error instanceof ConfigError)) return error as Error;
  const { path, problem } = error;
  const override = path.indexOf("typed_per_filter_config");
  const list = path.findLastIndex((name) => name === "http_filters" || name === "upstream_http_filters");
  if (override >= 0) return new Error(`${formatPath(["override", ...path.slice(override + 2)])}: ${problem}`);
  return list < 0 ? error : new Error(`${formatPath(["config", ...path.slice(list + 3)])}: ${problem}`);
}
