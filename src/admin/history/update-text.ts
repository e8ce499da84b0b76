import type { FieldChange, ResourceJson, UpdateJson } from "./history-json.ts";

const MARKS = Object.freeze({ added: "+", changed: "~", removed: "-", rejected: "!" });

/** An update for a terminal. Nothing from config can start a line or send an escape sequence. */
export function formatUpdate(update: UpdateJson): string {
  const { id, time, kind, version, status, reason, counts, resources } = update;
  const tally = Object.entries(counts).flatMap(([change, count]) => (count > 0 ? `${count} ${change}` : []));
  const answer = update.expired ? "TTL ran out" : `version ${JSON.stringify(version)} ${status}`;
  const origin = update.restored ? " (from saved state)" : "";
  const lines = [`#${id} ${time} ${kind} ${answer}${origin}: ${tally.join(", ") || "no change"}`];
  if (reason !== undefined) lines.push(`  reason: ${reason}`);
  lines.push(...resources.flatMap(resourceLines));
  const unlisted = Object.values(counts).reduce((sum, count) => sum + count) - resources.length;
  if (unlisted > 0) lines.push(`  and ${unlisted} more`);
  return lines.map((line) => `${line.replace(/\p{Cc}/gu, escapeControl)}\n`).join("");
}

function resourceLines({ name, change, diff, truncated }: ResourceJson): string[] {
  const lines = diff?.map(fieldLine) ?? [];
  if (diff === undefined && change !== "removed") lines.push("(content not kept)");
  if (diff?.length === 0) lines.push("(no known field differs)");
  if (truncated) lines.push("(and more)");
  return [`  ${MARKS[change]} ${name}`, ...lines.map((line) => `      ${line}`)];
}

function fieldLine({ path, before, after, redacted }: FieldChange): string {
  if (redacted) return `~ ${path}: changed [redacted]`;
  if (before === undefined) return `+ ${path}: ${JSON.stringify(after)}`;
  if (after === undefined) return `- ${path}: ${JSON.stringify(before)}`;
  return `~ ${path}: ${JSON.stringify(before)} -> ${JSON.stringify(after)}`;
}

function escapeControl(character: string): string {
  return `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`;
}
