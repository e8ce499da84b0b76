export interface Sample {
  heap: number;
  resident: number;
  sockets: number;
  timers: number;
}

/** How far each measure may rise from the middle third of the run to the last. */
export const MEASURES = [
  { key: "heap", label: "Heap and buffers, MiB", allowed: 2 },
  { key: "resident", label: "Resident, MiB", allowed: 16 },
  { key: "sockets", label: "Sockets and files", allowed: 10 },
  { key: "timers", label: "Timers", allowed: 10 },
] as const;

function median(values: number[]): number {
  return values.toSorted((a, b) => a - b)[Math.floor(values.length / 2)] ?? Number.NaN;
}

/** `values` are evenly spaced over the last two thirds of the run. Too few of them are not level. */
export function levelling(values: number[], allowed: number): { middle: number; last: number; level: boolean } {
  const half = Math.floor(values.length / 2);
  const [middle, last] = [median(values.slice(0, half)), median(values.slice(half))];
  return { middle, last, level: last - middle <= allowed };
}
