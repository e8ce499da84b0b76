import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { onTestFinished } from "vitest";
import { explainFile } from "../../src/admin/explain/offline.ts";
import { readQuestion } from "../../src/admin/explain/question.ts";

export const explainPath = (request) =>
  `/explain?${Object.entries(request)
    .flatMap(([name, values]) => [values].flat().map((value) => `${name}=${encodeURIComponent(value)}`))
    .join("&")}`;

export async function explained(proxy, request) {
  const { status, body } = await proxy.admin(explainPath(request));
  if (status !== 200) throw new Error(`${status}: ${body}`);
  return JSON.parse(body);
}

export function saveFile(content) {
  const directory = mkdtempSync(join(tmpdir(), "explain-"));
  onTestFinished(() => rmSync(directory, { recursive: true }));
  const path = join(directory, "config.json");
  writeFileSync(path, typeof content === "string" ? content : JSON.stringify(content));
  return path;
}

export const explainedOffline = async (content, request) =>
  JSON.parse(JSON.stringify(await explainFile(saveFile(content), readQuestion(request))));
