import type { ConfigReader } from "../../runtime/config-reader.ts";
import { chainPosition } from "./connection.ts";
import { LenientReader } from "./lenient-reader.ts";
import { noneNamed, type Question } from "./question.ts";
import { type Draft, isDraft, keyIn, LISTENER, listAt, textAt, valueAt } from "./saved-config.ts";

const LISTENER_FIELDS = ["name", "address", "listener_filters", "api_listener"];
const STAND_IN_ADDRESS = { socket_address: { address: "127.0.0.1", port_value: 0 } };

export function pick(json: Draft, fields: readonly string[]): Draft {
  return Object.fromEntries(fields.flatMap((field) => (keyIn(json, field) ? [[field, valueAt(json, field)]] : [])));
}

export function omit(json: Draft, fields: readonly string[]): Draft {
  const keys = fields.map((field) => keyIn(json, field));
  return Object.fromEntries(Object.entries(json).filter(([key]) => !keys.includes(key)));
}

/**
 * The listener with no more than decides this request: one chain's filters, and no certificates, logs or tracers.
 * What its other chains hold is then neither parsed nor reported.
 */
export async function narrowListener(json: Draft, question: Question, reader: ConfigReader): Promise<Draft> {
  const base = pick(json, LISTENER_FIELDS);
  if (base.api_listener !== undefined) return base;
  base.address ??= STAND_IN_ADDRESS;
  const listed = listAt(json, "filter_chains");
  const chains = [...listed, ...listAt(json, "default_filter_chain")];
  if (valueAt(json, "filter_chain_matcher") !== undefined) {
    const chain = chains.find((each) => textAt(each, "name") === (question.filterChain ?? null));
    if (chain !== undefined) return { ...base, default_filter_chain: withFilters(chain) };
    const { message } = noneNamed(
      "filter_chain",
      question.filterChain,
      chains.flatMap((each) => textAt(each, "name") ?? []),
    );
    throw new Error(`the listener has a filter_chain_matcher, which Nuncio does not implement: ${message}`);
  }
  const keeping = (position: number): Draft => {
    const kept = chains.map((chain, index) => (index === position ? withFilters(chain) : bare(chain)));
    return { ...base, filter_chains: kept.slice(0, listed.length), default_filter_chain: kept[listed.length] };
  };
  const outline = await new LenientReader(reader).parse(reader.listenerType, "", {
    json: keeping(-1),
    version: undefined,
  });
  if (outline?.value.chains.length !== chains.length) return keeping(0);
  return keeping(chainPosition(question, outline.value, reader.schema.decode(LISTENER, outline.bytes)));
}

function bare(chain: Draft): Draft {
  return pick(chain, ["name", "filter_chain_match"]);
}

function withFilters(chain: Draft): Draft {
  const filters = listAt(chain, "filters").map((filter) => {
    const config = valueAt(filter, "typed_config");
    if (!isDraft(config)) return filter;
    return { ...omit(filter, ["typed_config"]), typed_config: omit(config, ["access_log", "tracing"]) };
  });
  return { ...bare(chain), filters };
}
