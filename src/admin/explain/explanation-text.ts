import type { Change, ExplainedCluster, ExplainedFilter, Explanation } from "./explanation.ts";

const MAX_HOSTS = 20;

export function printText(explanation: Explanation): string {
  const { summary, listener, filter_chain: chain, request, route_config: table, virtual_host, route } = explanation;
  const { retry_policy: retry, timeout_ms, missed_routes, request_filters, clusters, mirrors } = explanation;
  const lines = [summary, "", `Listener      ${listener.name}${versionOf(listener)}`];
  if (chain)
    lines.push(`Filter chain  ${labelOf(chain, "default")}${chain.match ? ` ${JSON.stringify(chain.match)}` : ""}`);
  if (request) {
    lines.push(
      `Request       ${request.method} ${request.authority}${request.path}${request.internal ? " (internal)" : ""}`,
    );
    lines.push(...indent(request.changes.map(printChange)));
  }
  if (table) lines.push(`Route config  ${table.name || "(unnamed)"}, ${table.source}${versionOf(table)}`);
  if (virtual_host) lines.push(`Virtual host  ${virtual_host.name} (${virtual_host.domains.join(", ")})`);
  lines.push(...indent(missed_routes.map((missed) => `missed ${labelOf(missed, "")}: ${missed.reason}`)));
  if (route) lines.push(`Route         ${labelOf(route, "require_tls")}`);
  if (timeout_ms !== undefined) {
    const retries = retry && `${retry.num_retries} on ${retry.retry_on.join(",")}, from ${spaced(retry.source)}`;
    const perTry = retry?.per_try_timeout_ms ? `, ${retry.per_try_timeout_ms} ms for each try` : "";
    lines.push(
      `Timeout       ${timeout_ms === 0 ? "none" : `${timeout_ms} ms`}${perTry}`,
      `Retries       ${retries ?? "none"}`,
    );
  }
  if (mirrors.length > 0) lines.push(`Mirrors       ${mirrors.join(", ")}`);
  const blocks = [
    section("Request filters", request_filters.flatMap(printFilter)),
    ...clusters.map(printCluster),
    section(
      "A real request may differ",
      explanation.caveats.map(({ text }) => text),
    ),
    section("Left out", explanation.left_out),
  ];
  lines.push(...blocks.flatMap((block) => (block.length > 0 ? ["", ...block] : [])));
  // Names come from config, and must not steer the terminal.
  return lines.map((line) => `${line.replace(/\p{Cc}/gu, "\ufffd")}\n`).join("");
}

function printCluster(cluster: ExplainedCluster): string[] {
  const { name, share, selected, state, hosts, healthy_hosts, members, subset } = cluster;
  const portion = share < 1 ? `, ${Number((share * 100).toFixed(2))}%${selected ? ", selected" : ""}` : "";
  const health = state === "active" ? `${healthy_hosts} of ${hosts.length} hosts healthy` : state;
  return [
    `Cluster ${name}${versionOf(cluster)}${portion}: ${health}`,
    ...indent([
      ...(members ? [`members: ${members.join(", ")}`] : []),
      ...(subset ? [`subset: ${JSON.stringify(subset)}`] : []),
      ...hosts
        .slice(0, MAX_HOSTS)
        .map(({ address, healthy, health }) => `${address} ${healthy ? "healthy" : health.toLowerCase()}`),
      ...(hosts.length > MAX_HOSTS ? [`and ${hosts.length - MAX_HOSTS} more`] : []),
      ...section("Rewrites", cluster.rewrites.map(printChange)),
      ...section("Attempt filters", cluster.attempt_filters.flatMap(printFilter)),
    ]),
  ];
}

function printFilter(filter: ExplainedFilter): string[] {
  const { name, enabled, source, ecds_version, overrides, effective_from, effective_config } = filter;
  const version = ecds_version ? ` version ${ecds_version}` : "";
  const own = source === "missing" ? "has no config" : `from ${spaced(source).replace("ecds", "ECDS")}${version}`;
  const overridden = effective_from === source ? "" : `, overridden by the ${spaced(effective_from)}`;
  return [
    `${name}: ${own}${enabled ? overridden : ", disabled"}`,
    ...indent([
      ...overrides.map(({ level, effect }) => `${spaced(level)}: ${effect}`),
      ...(effective_config === undefined ? [] : [JSON.stringify(effective_config)]),
    ]),
  ];
}

function printChange({ name, from, to }: Change): string {
  if (to === undefined) return `- ${name}: ${from}`;
  return from === undefined ? `+ ${name}: ${to}` : `~ ${name}: ${from} -> ${to}`;
}

function labelOf({ index, name }: Readonly<{ index?: number; name?: string }>, unlisted: string): string {
  return `${index === undefined ? unlisted : `#${index}`}${name ? ` ${name}` : ""}`;
}

function versionOf({ version }: Readonly<{ version?: string }>): string {
  return version ? ` (version ${version})` : "";
}

function spaced(word: string): string {
  return word.replaceAll("_", " ");
}

function section(title: string, lines: readonly string[]): string[] {
  return lines.length === 0 ? [] : [title, ...indent(lines)];
}

function indent(lines: readonly string[]): string[] {
  return lines.map((line) => `  ${line}`);
}
