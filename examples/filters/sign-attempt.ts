// Signs each attempt with its own time and number, so an upstream that refuses replays accepts a retry.
import { createHash, createHmac } from "node:crypto";
import { defineFilter } from "nuncio";
import { z } from "zod";

const signingKey = {
  type: "example.SigningKey",
  schema: z.strictObject({ id: z.string().regex(/^[\w-]+$/), secret: z.string().min(16) }),
  sensitive: ["secret"],
} as const;

export default defineFilter({
  name: "example.sign_attempt",
  runs: ["attempt"],
  config: signingKey,
  override: signingKey,
  create: ({ config, override, attempt, services }) => ({
    onRequestBody(body, { method, authority, path, headers }) {
      const { id, secret } = override ?? config;
      const stamp = `${services.clock.now()}.${attempt.number}`;
      const signed = [stamp, method, authority, path, createHash("sha256").update(body).digest("hex")].join("\n");
      headers.set("x-signature-stamp", stamp);
      headers.set("x-signature", `${id}:${createHmac("sha256", secret).update(signed).digest("hex")}`);
    },
  }),
});
