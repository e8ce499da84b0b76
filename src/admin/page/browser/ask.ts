export type Query = readonly (readonly [name: string, value: string])[];

/** The admin port does not read a plus as a space, so `URLSearchParams` will not do. Empty values are left out. */
export function queryText(query: Query): string {
  return query
    .filter(([, value]) => value !== "")
    .map(([name, value]) => `${name}=${encodeURIComponent(value)}`)
    .join("&");
}

const TIMEOUT_MS = 20_000;

/** Rejects with what the admin port said. */
export async function ask<Answer>(route: string, query: Query): Promise<Answer> {
  const response = await fetch(`${route}?${queryText(query)}`, { signal: AbortSignal.timeout(TIMEOUT_MS) });
  if (!response.ok) throw new Error((await response.text()) || `status ${response.status}`);
  return response.json();
}
