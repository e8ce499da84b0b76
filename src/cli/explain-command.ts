import { Command, Option } from "commander";
import type { Explanation } from "../admin/explain/explanation.ts";
import type { ExplainRequest } from "../admin/explain/question.ts";
import { examples } from "./examples.ts";
import { filterOption } from "./filter-option.ts";

interface ExplainOptions extends Omit<ExplainRequest, "url" | "filter_chain"> {
  readonly admin: string;
  readonly configPath?: string;
  readonly filterChain?: string;
  readonly filter?: readonly string[];
  readonly json?: boolean;
}

export function explainCommand(): Command {
  return new Command("explain")
    .description("say where a request would go and why, without sending it")
    .argument("<url>", "the request's http or https URL")
    .option("-l, --listener <name>", "needed unless there is only one")
    .option("-X, --method <method>", "GET by default")
    .option("-H, --header <line>", '"name: value"; may be repeated', (line, earlier: string[] = []) => [
      ...earlier,
      line,
    ])
    .option("--admin <address>", "the proxy's admin port, as host:port or unix:path", "127.0.0.1:9901")
    .addOption(new Option("-c, --config-path <file>", "read a bootstrap or a config dump instead").conflicts("admin"))
    .option("--source <address>", "the client, as IP or IP:port")
    .option("--destination <address>", "what the client connected to, as IP or IP:port")
    .option("--sni <name>", "the TLS server name; the URL's host by default")
    .option("--alpn <protocol>", "the protocol that the client offers; http/1.1 by default")
    .option("--filter-chain <name>", "take this chain, whatever the connection")
    .option("--draw <number>", "stands for the random draw behind weights and fractions; 0 by default")
    .option("--json", "print JSON, as /explain does")
    .addOption(filterOption())
    .addHelpText(
      "after",
      examples(
        ["Ask the running proxy", "nuncio explain http://example.com/orders -X POST -H 'x-canary: true'"],
        ["Ask a file", "nuncio explain http://example.com/orders -c bootstrap.yaml"],
      ),
    )
    .action(printExplanation);
}

async function printExplanation(url: string, options: ExplainOptions): Promise<void> {
  const explanation = await findExplanation(url, options);
  const { printText } = await import("../admin/explain/explanation-text.ts");
  // Unlike a write to stdout, this ignores a reader that leaves early.
  console.log(options.json ? JSON.stringify(explanation, null, 1) : printText(explanation).trimEnd());
}

async function findExplanation(url: string, options: ExplainOptions): Promise<Explanation> {
  const { admin, configPath, filterChain, filter, json: _json, ...rest } = options;
  const request = { ...rest, url, filter_chain: filterChain };
  if (configPath === undefined) {
    const { fetchExplanation } = await import("../admin/explain/explain-client.ts");
    return fetchExplanation(admin, request);
  }
  const { explainFile } = await import("../admin/explain/offline.ts");
  const { readQuestion } = await import("../admin/explain/question.ts");
  const { loadFilters } = await import("../sdk/load-filters.ts");
  return explainFile(configPath, readQuestion(request), await loadFilters(filter));
}
