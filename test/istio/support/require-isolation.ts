import { networkInterfaces } from "node:os";

/** Istio's programs bind every interface and may probe for a cloud, so they never run where they could reach one. */
export function setup() {
  const names = Object.keys(networkInterfaces());
  if (names.join() !== "lo") throw new Error(`run this suite with "npm run test:istio": it sees ${names.join(", ")}`);
}
