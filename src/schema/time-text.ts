import type { Duration } from "./message.ts";

const MAX_DURATION_SECONDS = 315_576_000_000;

export function parseDuration(text: string): Duration | undefined {
  const match = /^(-?)(\d{1,12})(?:\.(\d{1,9}))?s$/.exec(text);
  if (!match || Number(match[2]) > MAX_DURATION_SECONDS) return undefined;
  const signed = (size: number): number => (match[1] && size > 0 ? -size : size);
  return { seconds: signed(Number(match[2])), nanos: signed(nanosOf(match[3])) };
}

export function formatDuration({ seconds, nanos }: Duration): string {
  return `${seconds < 0 || nanos < 0 ? "-" : ""}${Math.abs(seconds)}${fraction(nanos)}s`;
}

export function parseTimestamp(text: string): Duration | undefined {
  const match = /^(\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d)(?:\.(\d{1,9}))?(Z|[+-]\d\d:\d\d)$/.exec(text);
  const ms = match ? Date.parse(`${match[1]}${match[3]}`) : Number.NaN;
  return Number.isNaN(ms) ? undefined : { seconds: ms / 1000, nanos: nanosOf(match?.[2]) };
}

/** Gives undefined for a time that no calendar date can express. */
export function formatTimestamp({ seconds, nanos }: Duration): string | undefined {
  const date = new Date(seconds * 1000);
  return Number.isNaN(date.getTime()) ? undefined : `${date.toISOString().slice(0, -5)}${fraction(nanos)}Z`;
}

function nanosOf(digits = ""): number {
  return Number(digits.padEnd(9, "0"));
}

/** Proto JSON prints 0, 3, 6 or 9 digits. */
function fraction(nanos: number): string {
  return nanos === 0 ? "" : `.${String(Math.abs(nanos)).padStart(9, "0")}`.replace(/(000)+$/, "");
}
