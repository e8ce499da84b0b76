import type { Change, ExplainedCluster, ExplainedFilter, Explanation } from "../../explain/explanation.ts";
import { ask } from "./ask.ts";
import { badge, byId, type Child, count, element, firstOf, folded } from "./elements.ts";

const MOST_MISSES = 50;
const MOST_HOSTS = 10;
const MOST_CLUSTERS = 20;

export class ExplainForm {
  private readonly listener = byId("listener", HTMLInputElement);
  private readonly answer = byId("explanation", HTMLElement);
  private offered = "";

  constructor() {
    byId("explain", HTMLFormElement).addEventListener("submit", (event) => {
      event.preventDefault();
      void this.explain();
    });
  }

  offerListeners(names: readonly string[]): void {
    if (this.offered === names.join()) return;
    this.offered = names.join();
    byId("listener-names", HTMLElement).replaceChildren(...names.map((name) => new Option(name, name)));
    this.listener.placeholder = names[0] ?? "";
  }

  private async explain(): Promise<void> {
    const headers = byId("headers", HTMLTextAreaElement).value.split("\n");
    try {
      const explanation = await ask<Explanation>("explain", [
        ["listener", this.listener.value || this.listener.placeholder],
        ["method", byId("method", HTMLInputElement).value.trim()],
        ["url", byId("url", HTMLInputElement).value.trim()],
        ...headers.map((line) => ["header", line.trim()] as const),
      ]);
      this.answer.replaceChildren(element("p", "summary", explanation.summary), steps(explanation));
    } catch (error) {
      this.answer.replaceChildren(element("p", "summary failed", error instanceof Error ? error.message : "Failed"));
    }
  }
}

function step(title: string, ...content: Child[]): Child[] {
  return content.some(Boolean) ? [element("dt", "", title), element("dd", "", ...content)] : [];
}

function row(name: string, note: string): HTMLElement {
  return element("div", "", element("b", "", name), " ", element("span", "muted", note));
}

function withConfig(summary: HTMLElement, config: unknown): HTMLElement {
  return config === undefined
    ? summary
    : folded([summary], () => [element("pre", "", JSON.stringify(config, null, 2))]);
}

function routeLabel({ index, name }: Readonly<{ index?: number; name?: string }>): string {
  return [index === undefined ? "" : `#${index}`, name].join(" ").trim();
}

function steps(explanation: Explanation): HTMLElement {
  const { virtual_host: host, route, retry_policy: retries, request, clusters, timeout_ms: timeout } = explanation;
  const selected = clusters.find((cluster) => cluster.selected);
  return element(
    "dl",
    "",
    ...step("Virtual host", host && row(host.name, host.domains.join(", "))),
    ...step(
      "Missed routes",
      ...firstOf(explanation.missed_routes, MOST_MISSES, (missed) => row(routeLabel(missed), missed.reason)),
    ),
    ...step("Route", route && withConfig(row(routeLabel(route), timeout ? `timeout ${timeout} ms` : ""), route.config)),
    ...step("Request filters", ...explanation.request_filters.map(filterRow)),
    ...step("Rewrites", ...[...(request?.changes ?? []), ...(selected?.rewrites ?? [])].map(changeRow)),
    ...step(
      "Retries",
      retries && withConfig(row(`up to ${retries.num_retries}`, `on ${retries.retry_on.join(", ")}`), retries.config),
    ),
    ...step("Attempt filters", ...(selected?.attempt_filters ?? []).map(filterRow)),
    ...step("Clusters", ...firstOf(clusters, MOST_CLUSTERS, clusterRow)),
    ...step("Mirrors", explanation.mirrors.join(", ") || undefined),
    ...step("Caveats", ...explanation.caveats.map(({ text }) => element("div", "", text))),
  );
}

function filterRow(filter: ExplainedFilter): HTMLElement {
  const { name, enabled, effective_from: from, ecds_version: version } = filter;
  const origin = from === "ecds" ? `ECDS version ${version}` : from.replaceAll("_", " ");
  const note = !enabled ? "disabled" : from === "missing" ? "has no config" : `config from ${origin}`;
  return withConfig(row(name, note), filter.effective_config);
}

function changeRow({ name, from, to }: Change): HTMLElement {
  return element("div", "change", name, from && element("del", "", from), to && element("ins", "", to));
}

function clusterRow({ name, share, state, hosts, healthy_hosts: healthyHosts }: ExplainedCluster): HTMLElement {
  const health = state === "active" ? `${count(healthyHosts)} of ${count(hosts.length)} hosts healthy` : state;
  return folded([row(name, `${Number((share * 100).toFixed(2))}% · ${health}`)], () =>
    firstOf(hosts, MOST_HOSTS, ({ address, healthy }) =>
      element("div", "", address, " ", badge(healthy ? "healthy" : "unhealthy")),
    ),
  );
}
