// ORCA: the load that a host reports in the headers or trailers of a response.
import protobuf from "protobufjs/minimal.js";
import type { HeaderMap } from "../../http/header-map.ts";

/** By the field numbers of `xds.data.orca.v3.OrcaLoadReport`. All are doubles. */
const METRICS = { 1: "cpu_utilization", 6: "rps_fractional", 7: "eps", 9: "application_utilization" } as const;
const METRIC_NAMES = Object.values(METRICS);
const FIXED_64 = 1;

export type LoadReport = Partial<Record<(typeof METRIC_NAMES)[number], number>>;

/** Nothing if there is no report, or it cannot be read. */
export function readLoadReport(headers: HeaderMap): LoadReport | undefined {
  const binary = headers.first("endpoint-load-metrics-bin");
  const text = binary === undefined ? headers.first("endpoint-load-metrics") : `BIN ${binary}`;
  if (text === undefined) return undefined;
  try {
    if (text.startsWith("BIN ")) return fromBinary(Buffer.from(text.slice(4), "base64"));
    if (text.startsWith("JSON ")) return fromNames(JSON.parse(text.slice(5)));
    return text.startsWith("TEXT ") ? fromText(text.slice(5)) : undefined;
  } catch {
    return undefined;
  }
}

function fromText(text: string): LoadReport {
  return fromNames(Object.fromEntries(text.split(",").map((pair) => pair.split(/[=:]/).map((part) => part.trim()))));
}

function fromNames(values: Readonly<Record<string, unknown>>): LoadReport {
  const report: LoadReport = {};
  for (const name of METRIC_NAMES) {
    const camelCase = name.replace(/_(.)/, (_, letter: string) => letter.toUpperCase());
    report[name] = Number(values[name] ?? values[camelCase] ?? 0);
  }
  return report;
}

function fromBinary(bytes: Buffer): LoadReport {
  const report: LoadReport = {};
  const reader = protobuf.Reader.create(bytes);
  while (reader.pos < reader.len) {
    const tag = reader.uint32();
    const name = METRICS[(tag >>> 3) as keyof typeof METRICS];
    if (name !== undefined && (tag & 7) === FIXED_64) report[name] = reader.double();
    else reader.skipType(tag & 7);
  }
  return report;
}
