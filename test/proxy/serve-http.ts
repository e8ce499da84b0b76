/** Serves a listener whose only chain gives its requests to `http`. */
export function serveHttp(manager, listener, http, onUnused) {
  const config = { key: "only", filters: [], rbac: [], terminal: { kind: "http" } };
  return manager.serve(
    { ...listener, filters: { list: [], fingerprint: "" }, chainFor: () => config },
    { chains: new Map([[config.key, { config, http }]]) },
    onUnused,
  );
}
