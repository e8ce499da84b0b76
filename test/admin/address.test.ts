import { expect, test } from "vitest";
import { startTestProxy } from "../support/proxy.ts";

test("an IPv6 admin address takes IPv4 clients only with ipv4_compat", async () => {
  const start = (ipv4_compat) =>
    startTestProxy({
      admin: { address: { socket_address: { address: "::ffff:127.0.0.1", port_value: 0, ipv4_compat } } },
    });
  expect((await (await start(true)).admin("/ready")).status).toBe(200);
  await expect(start(false)).rejects.toThrow("admin: cannot listen");
});
