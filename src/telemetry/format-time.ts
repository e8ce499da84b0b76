import type { FieldPath } from "../schema/field-path.ts";

type Field = (time: Date) => string;

const DAY_MS = 86_400_000;
const DAYS = "Sunday Monday Tuesday Wednesday Thursday Friday Saturday".split(" ");
const MONTHS = "January February March April May June July August September October November December".split(" ");

function padded(width: number, filler: string, read: (time: Date) => number): Field {
  return (time) => String(read(time)).padStart(width, filler);
}

const hourOfTwelve = (time: Date): number => time.getUTCHours() % 12 || 12;
const dayOfYear = (time: Date): number => Math.floor((time.getTime() - Date.UTC(time.getUTCFullYear())) / DAY_MS) + 1;
const dayName = (time: Date): string => DAYS[time.getUTCDay()] ?? "";
const monthName = (time: Date): string => MONTHS[time.getUTCMonth()] ?? "";

/** A string is shorthand for other fields. */
const FIELDS: ReadonlyMap<string, Field | string> = new Map<string, Field | string>([
  ["Y", (time) => String(time.getUTCFullYear())],
  ["E4Y", "%Y"],
  ["y", padded(2, "0", (time) => time.getUTCFullYear() % 100)],
  ["C", padded(2, "0", (time) => Math.floor(time.getUTCFullYear() / 100))],
  ["m", padded(2, "0", (time) => time.getUTCMonth() + 1)],
  ["B", monthName],
  ["b", (time) => monthName(time).slice(0, 3)],
  ["h", "%b"],
  ["d", padded(2, "0", (time) => time.getUTCDate())],
  ["e", padded(2, " ", (time) => time.getUTCDate())],
  ["j", padded(3, "0", dayOfYear)],
  ["A", dayName],
  ["a", (time) => dayName(time).slice(0, 3)],
  ["u", (time) => String(time.getUTCDay() || 7)],
  ["w", (time) => String(time.getUTCDay())],
  ["H", padded(2, "0", (time) => time.getUTCHours())],
  ["k", padded(2, " ", (time) => time.getUTCHours())],
  ["I", padded(2, "0", hourOfTwelve)],
  ["l", padded(2, " ", hourOfTwelve)],
  ["p", (time) => (time.getUTCHours() < 12 ? "AM" : "PM")],
  ["M", padded(2, "0", (time) => time.getUTCMinutes())],
  ["S", padded(2, "0", (time) => time.getUTCSeconds())],
  ["s", (time) => String(Math.floor(time.getTime() / 1000))],
  ["f", "%9f"],
  ["E*f", (time) => fraction(time, 3).replace(/0{1,2}$/, "")],
  [
    "E*S",
    (time) =>
      time
        .toISOString()
        .slice(17, -1)
        .replace(/\.000$|0+$/, ""),
  ],
  ["F", "%Y-%m-%d"],
  ["D", "%m/%d/%y"],
  ["x", "%D"],
  ["R", "%H:%M"],
  ["T", "%H:%M:%S"],
  ["X", "%T"],
  ["r", "%I:%M:%S %p"],
  ["c", "%a %b %e %T %Y"],
  ["z", "+0000"],
  ["Ez", "+00:00"],
  ["Z", "UTC"],
  ["ET", "T"],
  ["t", "\t"],
  ["%", () => "%"],
]);

/** The clock counts milliseconds, so finer digits are zero. */
function fraction(time: Date, digits: number): string {
  return String(time.getUTCMilliseconds()).padStart(3, "0").padEnd(digits, "0").slice(0, digits);
}

function parseField(name: string, at: FieldPath): Field {
  const digits = /^E?([1-9])f$/.exec(name)?.[1];
  if (digits !== undefined) return (time) => fraction(time, Number(digits));
  const field = /^E[1-9]S$/.test(name) ? `%S.%${name[1]}f` : FIELDS.get(name);
  if (field === undefined) throw at.unsupported(`the time field %${name}`);
  return typeof field === "string" ? parseFields(field, at) : field;
}

function parseFields(text: string, at: FieldPath): Field {
  // Splitting on a group leaves literal text at even places and field names at odd ones.
  const fields = text
    .split(/%(E?[\d*]?.?)/s)
    .map((part, place): Field => (place % 2 === 0 ? () => part : parseField(part, at)));
  return (time) => fields.map((field) => field(time)).join("");
}

/** `strftime` in UTC, with Envoy's fractions of a second. Empty text means RFC 3339 with milliseconds. */
export function parseTimeFormat(text: string, at: FieldPath): (epochMs: number) => string {
  const format = text === "" ? (time: Date): string => time.toISOString() : parseFields(text, at);
  return (epochMs) => format(new Date(epochMs));
}
