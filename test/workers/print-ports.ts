// Starts a proxy with the options in its argument, and prints the port of each listener.
import { startProxy } from "../../src/proxy/start-proxy.ts";

const proxy = await startProxy(JSON.parse(process.argv[2]));
await proxy.ready;
console.log(JSON.stringify(Array.from(proxy.view.listeners(), ({ name }) => proxy.addressOf(name)?.port)));
