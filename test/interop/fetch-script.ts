// Takes a bootstrap, and prints what each way of calling the echo service "orders" gives. It must exit by itself.
import { interceptors, request, setGlobalDispatcher } from "undici";
import { XdsDispatcher } from "../../src/undici.ts";

const dispatcher = new XdsDispatcher({ bootstrap: process.argv[2], logLevel: "error" });
const post = async (body, options) =>
  (await fetch("http://orders/", { method: "POST", body, duplex: "half", ...options })).text();

const results = {
  major: Number.parseInt(process.versions.node, 10),
  perCall: await post("a", { dispatcher }),
  streamed: (await post(new Blob([Buffer.alloc(1_000_000)]).stream(), { dispatcher })).length,
  composed: await post("b", { dispatcher: dispatcher.compose(interceptors.retry()) }),
};
setGlobalDispatcher(dispatcher);
results.global = await post("c");
results.request = await (await request("http://orders/", { method: "POST", body: "d" })).body.text();

const controller = new AbortController();
const unfinished = await fetch("http://orders/part", { signal: controller.signal });
controller.abort();
results.aborted = await unfinished.text().catch((error) => error.name);
results.cut = await fetch("http://orders/cut")
  .then((response) => response.text())
  .catch((error) => error.cause.code);

await dispatcher.close();
console.log(JSON.stringify(results));
