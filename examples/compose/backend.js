// Usage: node backend.js NAME HOST:PORT. Answers every request with NAME.
import { createServer } from "node:http";

const [name, address] = process.argv.slice(2);
const [host, port] = address.split(":");

createServer((_request, response) => response.end(`${name}\n`)).listen(Number(port), host);
