import { join } from "node:path";
import type { RunningDemo } from "./demo.ts";

function shellCommand(...words: readonly string[]): string {
  return words.map((word) => (/^[\w@%+=:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`)).join(" ");
}

/** What is running and what to try. Each command is indented by four spaces and can be pasted as it is. */
export function describeDemo({ folder, proxy, admin, controlPlane, backends }: RunningDemo): string {
  const resources = join(folder, "resources");
  const request = shellCommand("curl", "-i", `http://${proxy}/`);
  const swap = shellCommand("cp", join(folder, "teapot.yaml"), join(resources, "filter.yaml"));
  const nuncio = shellCommand("node", ...process.execArgv, ...process.argv.slice(1, 2));
  return `Nuncio is running.

  proxy          http://${proxy}
  admin          http://${admin}/config_dump
  backends       ${backends.join(" and ")}
  control plane  ${controlPlane}, watching ${resources}

Try these in another terminal.

1. Send a request. The two backends take turns, and a filter adds x-greeting.

    ${request}

2. Swap that filter for a fault by changing its file. It arrives over ECDS, and requests now get 418.

    ${swap}
    ${request}

3. Ask the proxy over gRPC which filter it holds.

    ${nuncio} dump --admin ${admin} --resource ecds_filters

Edit any file in the watched folder to change more. Ctrl-C stops the demo and removes the folder.
`;
}
