// A user's program, run beside the installed package: `node program.cjs <import|require> <door> <bootstrap>`.
// It takes its filter through the other form, makes one call, closes, and must then end by itself.
const [form, door, bootstrap] = process.argv.slice(2);
const forms = { import: (name) => import(name), require: async (name) => require(name) };
const load = forms[form];
const loadOtherWay = forms[form === "import" ? "require" : "import"];

const doors = {
  async proxy(options) {
    const proxy = await (await load("nuncio")).startProxy(options);
    await proxy.ready;
    const response = await fetch(`http://127.0.0.1:${proxy.addressOf("web").port}/`);
    const body = await response.text();
    await (await fetch(`http://127.0.0.1:${proxy.adminAddress.port}/config_dump`)).text();
    await proxy.close();
    return body;
  },

  async testing({ filters }) {
    const test = await (await load("nuncio/testing")).testFilter(filters[0]);
    const { body } = await test.send();
    await test.close();
    return body.toString();
  },

  async undici(options) {
    const dispatcher = new (await load("nuncio/undici")).XdsDispatcher(options);
    const body = await (await fetch("http://orders/", { dispatcher })).text();
    await dispatcher.close();
    return body;
  },

  async grpc(options) {
    const { Client, credentials } = await load("@grpc/grpc-js");
    const mesh = (await load("nuncio/grpc")).register(options);
    const client = new Client("xds:///orders", credentials.createInsecure());
    const same = (bytes) => bytes;
    const error = await new Promise((done) => client.makeUnaryRequest("/a.B/C", same, same, Buffer.alloc(0), done));
    client.close();
    await mesh.close();
    return error.details;
  },
};

async function main() {
  const { defineFilter, reply } = await loadOtherWay("nuncio");
  const filter = defineFilter({
    name: "acme.mine",
    config: { type: "acme.Mine" },
    create: () => ({
      onResponseHeaders: ({ status, headers }) => reply(403, `upstream said ${headers.get("grpc-message") ?? status}`),
    }),
  });
  console.log(await doors[door]({ bootstrap, filters: [filter], logLevel: "error" }));
}

main();
