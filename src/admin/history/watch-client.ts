import { get, type IncomingMessage, type RequestOptions } from "node:http";
import { messageOf } from "../../telemetry/logger.ts";
import type { UpdateJson } from "./history-json.ts";
import { formatUpdate } from "./update-text.ts";

/** The text of each update from now on, from the admin port at `host:port` or `unix:path`. It ends only by throwing. */
export async function* watchUpdates(admin: string, onConnect: () => void): AsyncGenerator<string> {
  const response = await new Promise<IncomingMessage>((resolve, reject) => {
    get({ ...targetOf(admin), path: "/history?follow&since=now", agent: false }, resolve).on("error", reject);
  }).catch((error: unknown) => {
    throw new Error(`cannot reach a Nuncio admin port at ${admin}: ${messageOf(error)}`);
  });
  if (response.statusCode !== 200 || response.headers["content-type"] !== "application/x-ndjson") {
    response.destroy();
    throw new Error(`no history from ${admin}: /history answered ${response.statusCode}, and not with updates`);
  }
  onConnect();
  let unfinished = "";
  try {
    for await (const chunk of response.setEncoding("utf8")) {
      const lines = (chunk as string).split("\n");
      lines[0] = unfinished + lines[0];
      unfinished = lines.pop() ?? "";
      for (const line of lines) if (line !== "") yield formatUpdate(JSON.parse(line) as UpdateJson);
    }
  } catch (error) {
    if (!(error instanceof Error && "code" in error && error.code === "ECONNRESET")) throw error;
  }
  throw new Error(`${admin} ended the watch: the proxy has stopped, or this reader fell too far behind`);
}

function targetOf(admin: string): RequestOptions {
  if (admin.startsWith("unix:")) return { socketPath: admin.replace(/^unix:(\/\/)?/, "") };
  const { hostname, port } = new URL(`http://${admin}`);
  return { host: hostname.replace(/^\[|\]$/g, ""), port };
}
