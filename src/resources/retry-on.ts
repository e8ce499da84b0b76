/** The conditions of `retry_on`, each as one bit, so that a request's own can be added without allocating. */
export const RETRY_ON = Object.freeze({
  "5xx": 1 << 0,
  "gateway-error": 1 << 1,
  reset: 1 << 2,
  "reset-before-request": 1 << 3,
  "connect-failure": 1 << 4,
  "refused-stream": 1 << 5,
  "envoy-ratelimited": 1 << 6,
  "retriable-4xx": 1 << 7,
  "retriable-status-codes": 1 << 8,
  "retriable-headers": 1 << 9,
  // Never met, as no upstream speaks HTTP/3.
  "http3-post-connect-failure": 1 << 10,
});

export const RETRY_ON_GRPC = Object.freeze({
  cancelled: 1 << 11,
  "deadline-exceeded": 1 << 12,
  "resource-exhausted": 1 << 13,
  internal: 1 << 14,
  unavailable: 1 << 15,
});

export type ConditionWords = Readonly<Record<string, number>>;

export function splitList(list: string): string[] {
  return list
    .split(",")
    .map((item) => item.trim())
    .filter((item) => item !== "");
}

export function conditionsIn(list: string, known: ConditionWords): number {
  return splitList(list).reduce((bits, word) => (Object.hasOwn(known, word) ? bits | (known[word] ?? 0) : bits), 0);
}

export function unknownConditionsIn(list: string, known: ConditionWords): string[] {
  return splitList(list).filter((word) => !Object.hasOwn(known, word));
}
