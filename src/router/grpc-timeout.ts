const UNIT_MS: ReadonlyMap<string, number> = new Map([
  ["H", 3_600_000],
  ["M", 60_000],
  ["S", 1000],
  ["m", 1],
  ["u", 1e-3],
  ["n", 1e-6],
]);

const LARGEST_AMOUNT = 99_999_999;

/** Rounded up to whole milliseconds. 0 if the header is absent or malformed. */
export function parseGrpcTimeout(text: string | undefined): number {
  if (text === undefined || !/^\d{1,8}[HMSmun]$/.test(text)) return 0;
  return Math.ceil(Number(text.slice(0, -1)) * (UNIT_MS.get(text.slice(-1)) ?? 0));
}

/** In the finest unit that fits gRPC's eight digits. */
export function formatGrpcTimeout(ms: number): string {
  for (const unit of "mSMH") {
    const amount = Math.floor(ms / (UNIT_MS.get(unit) ?? 1));
    if (amount <= LARGEST_AMOUNT) return `${amount}${unit}`;
  }
  return `${LARGEST_AMOUNT}H`;
}
