// The two sides, behind one interface.

import { inject } from "vitest";
import { startProxy } from "../../../src/proxy/start-proxy.ts";
import { validateBootstrap } from "../../../src/runtime/validate-bootstrap.ts";
import { parseConfigText } from "../../../src/schema/config-file.ts";
import { createServices } from "../../../src/telemetry/services.ts";
import { startEnvoy, validateWithEnvoy } from "../support/envoy.ts";

const OPTIONS = JSON.parse(process.env.NUNCIO_PROXY_OPTIONS ?? "{}");
const ignore = () => {};
const log = { debug: ignore, info: ignore, warn: ignore, error: (message) => console.error(`nuncio: ${message}`) };

export const envoy = { name: "envoy", start: startEnvoy, validate: validateWithEnvoy };

export const nuncio = {
  name: "nuncio",

  async start(bootstrap) {
    const proxy = await startProxy({ bootstrap, log, http1Codec: inject("http1Codec"), ...OPTIONS });
    await proxy.ready;
    return { portOf: (name) => proxy.addressOf(name).port, close: proxy.close };
  },

  async validate(bootstrap) {
    try {
      const documents = [parseConfigText(JSON.stringify(bootstrap), "bootstrap")];
      await validateBootstrap(documents, createServices(log), OPTIONS);
      return { accepted: true, detail: "" };
    } catch (error) {
      // A bug is no rejection.
      if (error instanceof TypeError || error instanceof ReferenceError) throw error;
      return { accepted: false, detail: error.message };
    }
  },
};
