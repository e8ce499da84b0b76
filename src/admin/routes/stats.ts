import { RegexError } from "../../match/regex.ts";
import { printJson, printText } from "../../telemetry/stats/print-plain.ts";
import { printPrometheus } from "../../telemetry/stats/print-prometheus.ts";
import { buildReport } from "../../telemetry/stats/report.ts";
import { inChunks } from "../pacing.ts";
import { type AdminRequest, type AdminRoute, jsonStream, type Reply, text } from "../route.ts";

async function stats({ view, query }: AdminRequest, format: string): Promise<Reply> {
  if (!["text", "json", "prometheus"].includes(format))
    return text(400, "usage: /stats?format=(json|prometheus|text)\n");
  const selection = {
    usedOnly: query.has("usedonly"),
    filter: query.get("filter") || undefined,
    admits: view.showsStat,
  };
  try {
    const report = await buildReport(await view.readStats(), selection);
    if (format === "json") return jsonStream(inChunks(printJson(report)));
    return text(200, inChunks(format === "text" ? printText(report) : printPrometheus(report)));
  } catch (error) {
    if (error instanceof RegexError) return text(400, `Invalid re2 regex: ${error.message}`);
    throw error;
  }
}

export const statsRoute: AdminRoute = {
  path: "/stats",
  method: "GET",
  help: "counters, gauges and histograms (format, filter, usedonly)",
  handle: (request) => stats(request, request.query.get("format") || "text"),
};

export const prometheusRoute: AdminRoute = {
  path: "/stats/prometheus",
  method: "GET",
  help: "the stats in Prometheus's text format (filter, usedonly)",
  handle: (request) => stats(request, "prometheus"),
};
