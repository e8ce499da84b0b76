// Run in a process of its own. Prints how many bytes each batch of calls adds to the heap, divided by the calls.
import { setImmediate } from "node:timers/promises";
import { Client, credentials } from "@grpc/grpc-js";
import { register } from "../../src/grpc.ts";

const [bootstrap, batches, calls] = process.argv.slice(2).map((argument) => JSON.parse(argument));
register({ bootstrap, logLevel: "error" });
const client = new Client("xds:///orders", credentials.createInsecure());

async function heldAfterBatch() {
  for (let call = 0; call < calls; call++) {
    await new Promise((done) => client.makeUnaryRequest("/t/unary", Buffer.from, String, "hi", done));
  }
  // What a finalizer lets go of is freed by the next collection.
  for (let pass = 0; pass < 2; pass++) {
    await setImmediate();
    globalThis.gc();
  }
  return process.memoryUsage().heapUsed;
}

const held = [];
while (held.length < batches) held.push(await heldAfterBatch());
console.log(JSON.stringify(held.slice(1).map((bytes, before) => Math.round((bytes - held[before]) / calls))));
