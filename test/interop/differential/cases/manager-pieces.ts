import { filter, HEADER_MUTATION, router, typed } from "../../../support/config.ts";

export const status = (code, more = {}) => ({ response: { status: code, ...more } });
export const upstreamSaw = (seen) => ({ upstreams: { backend: [seen] } });
export const sent = (headers) => upstreamSaw({ headers });
export const header = (key, value, fields = {}) => ({ header: { key, value }, ...fields });
export const extension = (type, config) => ({ name: "extension", typed_config: typed(type, config) });

/** Shows the stream's flags, details and client in a header of every response. */
export const reporting = [
  filter("report", HEADER_MUTATION, {
    mutations: {
      response_mutations: [
        { append: header("x-why", "%RESPONSE_FLAGS% %RESPONSE_CODE_DETAILS%") },
        { append: header("x-client", "%DOWNSTREAM_REMOTE_ADDRESS_WITHOUT_PORT%") },
      ],
    },
  }),
  router(),
];

export const why = (code, text) => status(code, { headers: { "x-why": text } });

export const scenario = (name, manager, requests, config = {}) => ({
  name,
  manager,
  filters: reporting,
  requests,
  ...config,
});
