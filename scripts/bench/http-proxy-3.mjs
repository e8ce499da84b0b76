// Usage: node http-proxy-3.mjs INSTALL_FOLDER PORT ORIGIN_PORT
import { Agent, createServer } from "node:http";
import { createRequire } from "node:module";

const [home, port, originPort] = process.argv.slice(2);
const { createProxyServer } = createRequire(`${home}/`)("http-proxy-3");
const proxy = createProxyServer({ target: `http://127.0.0.1:${originPort}`, agent: new Agent({ keepAlive: true }) });
proxy.on("error", (_error, _request, response) => response.destroy());
createServer((request, response) => proxy.web(request, response)).listen(Number(port), "127.0.0.1");
